"""The commands that work things out ahead of time, one to a file."""
