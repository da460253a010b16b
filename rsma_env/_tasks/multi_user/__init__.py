"""RSMA-MultiUser-v0 and its references."""
