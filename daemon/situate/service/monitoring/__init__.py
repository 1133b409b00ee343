"""The daemon's account of itself: status, metrics, systemd and the dashboard's state."""
