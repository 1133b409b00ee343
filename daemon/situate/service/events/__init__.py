"""The feed of what changed and why: on `situate/events`, on disk, and for the dashboard."""
