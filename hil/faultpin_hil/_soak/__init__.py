"""A day in the service's life, played faster than real time."""
