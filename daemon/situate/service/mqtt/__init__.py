"""The connection to the broker: what comes in, what goes out, and what is acknowledged."""
