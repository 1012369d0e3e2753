"""Fitted functions of one term: kernels, bases, tuning, stacking, and the paper's methods."""
