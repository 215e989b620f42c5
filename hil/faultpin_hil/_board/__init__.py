"""Our own ADC board: its firmware image, and the emulator that runs it."""
