"""Whether it was a fault, and of which type."""
