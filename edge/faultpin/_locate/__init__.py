"""The location methods, one to a file."""
