"""A time series or a profile as one output: one grid, a few components, and a band."""
