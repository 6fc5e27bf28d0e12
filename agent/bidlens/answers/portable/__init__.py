"""A run's price rule as an ONNX model. Each function here does again, as a graph, what the one that it names does."""
