"""The tasks in which an action changes the future, with their dynamic programs."""
