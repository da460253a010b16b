"""Reading channels from files. Nothing here unpickles."""
