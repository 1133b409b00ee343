"""Two-slice templates of dynamic Bayesian networks, and the factors of one slice."""
