"""The answer, as it is printed, stored and published."""
