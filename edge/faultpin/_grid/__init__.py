"""The one network model and fault solver under every method."""
