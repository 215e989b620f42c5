"""Events and status on MQTT."""
