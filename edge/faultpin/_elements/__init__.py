"""What relays measure, by their usual names. Each is a pure function of one meter: see docs/decision.md."""
