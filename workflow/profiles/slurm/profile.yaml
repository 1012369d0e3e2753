# Runs each batch as a SLURM job. See docs/clusters.md.
executor: slurm
jobs: 100
# Rules that only keep the books run on the login node.
local-cores: 1
# A job that is cancelled or out of time is submitted again, and goes on from its stored runs.
retries: 2
# Rounds follow one another, so the first look at the queue should not be late.
slurm-init-seconds-before-status-checks: 10
# A shared disk may show a job's files late.
latency-wait: 60
# For jobs whose level states no memory or time.
default-resources:
  mem_mb: 2000
  runtime: 240
