"""History in CSV files, as loggers and spreadsheets write it, turned into reports."""
