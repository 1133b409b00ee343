"""Situation assessment with Bayesian networks built from reusable fragments."""
