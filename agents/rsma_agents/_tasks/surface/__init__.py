"""The torch model of RSMA-RIS-v0, and the network that plays it."""
