"""The torch model and the network of RSMA-Uplink-v0."""
