"""What the Snakefile calls: plans, jobs, workers and the end of a run."""
