"""Hypothesis management: gates, worlds and pruning."""
