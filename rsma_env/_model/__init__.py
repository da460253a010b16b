"""The array interface to the rate model."""
