"""The serial link to the ADC: bytes in, samples out."""
