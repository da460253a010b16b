"""Beams for any number of users from a few numbers for each, and the Gram matrix that determines their rates."""
