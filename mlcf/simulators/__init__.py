"""Python functions, programs and UM-Bridge servers behind one protocol."""
