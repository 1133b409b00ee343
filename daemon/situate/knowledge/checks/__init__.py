"""What `situate check` says of a knowledge base that loads."""
