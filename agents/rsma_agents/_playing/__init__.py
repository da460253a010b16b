"""Agents that act, and the envs that they act in."""
