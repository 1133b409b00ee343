"""Exact inference by variable elimination and the interface algorithm, and approximations."""
