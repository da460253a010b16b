"""RSMA-Uplink-v0: its actions, its observations and its references."""
