"""What is counted: every figure, from the played slots alone."""
