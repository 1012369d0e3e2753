"""Statistics other than the mean, from fitted levels. docs/method.md has the method."""
