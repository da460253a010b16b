"""Playing policies on the same channels, and the statistics of what they earn."""
