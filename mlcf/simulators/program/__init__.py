"""Any program as a simulator: what it is given, and how its results are found."""
