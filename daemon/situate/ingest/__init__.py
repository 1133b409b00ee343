"""Other programs' messages and files, as reports."""
