"""A ready function that serves an ONNX model: `python3 -m orbitd.onnx`, set up by its environment."""
