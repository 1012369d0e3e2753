"""What the Snakemake rules need: their inputs, and how they start a stage."""
