"""What the runs so far promise: how the error will fall, and the cheapest way on."""
