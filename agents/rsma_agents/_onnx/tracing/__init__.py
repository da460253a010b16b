"""From NumPy lines to an ONNX graph, by running them on arrays that record what is done to them."""
