"""Site files: what the engineer says the network is."""
