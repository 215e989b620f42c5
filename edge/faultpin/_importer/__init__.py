"""Site files from OpenDSS feeders."""
