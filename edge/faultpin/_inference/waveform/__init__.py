"""The fit in time of place, resistance, arc voltage and instant. docs/waveform.md has its equations."""
