"""Trained networks: what they are fed, where they are found, and how they are run."""
