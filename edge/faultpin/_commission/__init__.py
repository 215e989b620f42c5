"""Commissioning: a first site file from relay settings, and checks of a site and its wiring."""
