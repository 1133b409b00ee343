"""Answers, as mixtures over worlds."""
