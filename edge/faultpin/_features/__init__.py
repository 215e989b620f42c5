"""What is measured on a capture: phasors and AR coefficients."""
