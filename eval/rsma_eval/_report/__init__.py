"""A result as tables, figures and one HTML page."""
