"""Following edits of the knowledge base and the configuration."""
