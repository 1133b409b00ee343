"""What takes the place of exact elimination past the budget."""
