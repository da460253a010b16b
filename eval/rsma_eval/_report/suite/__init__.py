"""The suite's table, its figure, and what stands around them."""
