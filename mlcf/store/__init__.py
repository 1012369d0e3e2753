"""Finished runs on disk, and the lock that guards them."""
