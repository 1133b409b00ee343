"""Networks that are too large for a plan that ignores their numbers."""
