"""The HTTP side of the daemon: the dashboard, /healthz and /metrics."""
