"""A campaign's runs: how they are made, stored, read back and counted."""
