"""The solver for a surface's phases and the precoders together."""
