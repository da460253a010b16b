"""The dirty-paper bound, which no precoder and no scheme exceeds. `bound.py` gives the method."""
