"""Which targets have moved, and what to publish for them."""
