"""Gaussian processes whose kernels integrate to zero: kernels, likelihood and tuning."""
