"""A reconfigurable surface: the channels that it makes, and the ascent on its phases and the precoders together."""
