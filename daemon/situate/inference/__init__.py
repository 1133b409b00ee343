"""Elimination plans, the compiled kernel, roll-up of the past and approximation."""
