"""Free precoders for two users."""
