"""JSON, CSV, MQTT, PUB, metrics and the terminal. Private."""
