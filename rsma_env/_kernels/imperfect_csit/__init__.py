"""A power split whose beams come from an estimate of the channel."""
