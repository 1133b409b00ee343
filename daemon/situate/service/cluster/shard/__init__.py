"""The role that holds some entities' reports, and publishes their answers."""
