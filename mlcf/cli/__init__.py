"""The `mlcf` command."""
