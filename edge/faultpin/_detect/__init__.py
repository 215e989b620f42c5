"""From a stream of samples to the instant at which something happened."""
