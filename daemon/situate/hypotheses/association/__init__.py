"""Data association: the posterior over the ways to sort members into groups."""
