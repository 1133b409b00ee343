"""MQTT, the journal, file watching, systemd and HTTP: the only code that waits."""
