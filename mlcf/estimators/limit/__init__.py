"""Extrapolation over the levels, to the exact model."""
