"""The threads that join the link, the analysis, the store and the broker."""
