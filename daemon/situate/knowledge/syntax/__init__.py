"""Text, numbers, times, terms and YAML, as people write them."""
