"""Samples of the phases and their residuals, as both the serial link and record files deliver them."""
