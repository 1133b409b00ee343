"""The knowledge base: its fragment language, loading and completeness checks."""
