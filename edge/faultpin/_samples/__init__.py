"""Six channels of samples, as both the serial link and record files deliver them."""
