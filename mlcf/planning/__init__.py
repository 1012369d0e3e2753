"""Which runs to make next, as pure functions."""
