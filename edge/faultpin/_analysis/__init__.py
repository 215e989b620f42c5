"""The pure path from samples to event: no I/O, no clock, no threads."""
