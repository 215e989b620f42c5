"""faultpin: a fault locator for power lines."""

import os

# Set before anything can import onnxruntime: a substation box must never send telemetry.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
