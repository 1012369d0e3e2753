"""Arrays in, estimates out: kernels, Stein operators, tuning and error bars."""
