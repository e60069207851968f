# Observations are packed into jobs of `job_minutes`. Memory and time follow the input's size, and
# double on a retry.
# Site settings go on the command line, or in a copy of this folder:
#   --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
slurm-status-command: squeue  # works without accounting; use sacct where the site prefers it
slurm-init-seconds-before-status-checks: 10
