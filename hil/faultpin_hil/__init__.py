"""The bench: transient simulator, replay and scenarios. Its interface is the command line."""
