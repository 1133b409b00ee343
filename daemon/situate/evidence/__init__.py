"""Reports, the findings that they add up to, and the entities that they name."""
