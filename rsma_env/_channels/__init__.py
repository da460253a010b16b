"""Where channels come from: fading models, arrays and files."""
