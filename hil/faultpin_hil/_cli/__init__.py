"""The bench's commands, one to a file."""
