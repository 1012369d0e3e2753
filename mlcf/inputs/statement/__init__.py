"""From what a user states of the inputs to their distributions, with each slip named."""
