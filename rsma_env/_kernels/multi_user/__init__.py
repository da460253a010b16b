"""Objectives, the fast solver and the dirty-paper bound for any number of users."""
