"""The physics, compiled. Everything here works on flat batches and trusts its input."""
