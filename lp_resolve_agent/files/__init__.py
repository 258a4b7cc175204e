"""What is written to disk: saved agents, and ONNX models."""
