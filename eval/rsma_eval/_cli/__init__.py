"""The `rsma` command. Its modules import the heavy libraries only when a command runs."""
