"""This package makes, stores, reads back and counts a campaign's runs."""
