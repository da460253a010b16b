"""Training many seeds, on this machine or on Ray."""
