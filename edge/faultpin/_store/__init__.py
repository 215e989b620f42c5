"""Events and their waveforms on disk."""
