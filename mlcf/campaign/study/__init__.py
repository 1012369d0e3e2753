"""A study's stages: methods × budgets × replicates, against a reference."""
