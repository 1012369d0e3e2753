# For `--sdm conda`. A stage always runs in the Python that runs Snakemake, so this needs none.
channels:
  - conda-forge
dependencies:
  - coreutils
