"""The parts of build_manual.py, and Sphinx's settings."""
