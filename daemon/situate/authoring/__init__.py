"""Tools for authors: import, export, fit, simulate and knowledge-base tests."""
