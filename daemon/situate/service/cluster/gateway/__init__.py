"""The role that reads the broker, and writes the log."""
