"""From files to a `KnowledgeBase`: a module for each section."""
