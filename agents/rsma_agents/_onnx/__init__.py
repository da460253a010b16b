"""ONNX files: writing one from a network's NumPy lines, and running one. The libraries load on first use."""
