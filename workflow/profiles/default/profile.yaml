# Snakemake reads this whenever it runs this workflow by itself.

# Each campaign has a lock of its own, which ends with its process. Snakemake's outlives a crash.
nolock: true
# A job that was cut short goes on from its stored runs.
rerun-incomplete: true
# The default scheduler starts a solver for each choice of jobs.
scheduler: greedy
