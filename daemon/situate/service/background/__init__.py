"""Long work, in forked processes beside the main loop."""
