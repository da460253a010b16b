"""Solvers for free precoders, and the bound on what any of them can reach."""
