"""From cells to runs: which columns are levels, inputs and outputs, and which rows pair up."""
