"""Statistics other than the mean, from fitted levels. docs/statistics.md has the method."""
