# Only for `--sdm conda`. Install mlcf and your simulator's packages into this environment too.
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
