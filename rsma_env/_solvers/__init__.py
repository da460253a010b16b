"""Solvers for free precoders: problem (7) of Luo and Mao (2023)."""
