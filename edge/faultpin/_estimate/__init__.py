"""Three-phase state estimation: of a healthy network from meter readings, and of a faulted one to rank candidates."""
