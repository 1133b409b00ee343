"""History in tables, as loggers and spreadsheets write it, turned into reports."""
