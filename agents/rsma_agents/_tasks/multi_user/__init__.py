"""The torch model of RSMA-MultiUser-v0, and the network that plays it."""
