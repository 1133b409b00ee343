"""Variable elimination on any factors: orders, plans, programs and the compiled kernel."""
