"""The workspace's independent components, kept up to date as evidence arrives."""
