"""Which reports are in use, and all that is derived from them."""
