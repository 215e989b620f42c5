"""Record files in, samples out."""
