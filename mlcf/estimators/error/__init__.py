"""The error bar: its variance, its checks and its calibrated constants."""
