"""A UM-Bridge server as a simulator."""
