"""Who can be in a group with whom, and what a group weighs before any evidence."""
