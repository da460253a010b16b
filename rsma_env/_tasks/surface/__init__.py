"""RSMA-RIS-v0: its three links, its observations and its references."""
