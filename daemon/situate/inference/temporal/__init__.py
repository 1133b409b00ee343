"""The interface algorithm: forward filtering, and questions about the current slice."""
