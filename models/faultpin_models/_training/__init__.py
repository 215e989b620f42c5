"""Training: simulated faults -> the service's own trigger and features -> perceptrons -> ONNX files and a card."""
