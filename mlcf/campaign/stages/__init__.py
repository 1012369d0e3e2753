"""The stages that the rules start. Each takes the campaign's folder and its output file."""
