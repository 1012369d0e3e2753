"""A curve or a field as one output: one grid, a few components, a band, and statistics."""
