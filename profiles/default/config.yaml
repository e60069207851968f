# Snakemake applies this to every run of the workflow.
force-use-threads: true  # jobs then go to long-lived workers, not to a new Snakemake each
keep-going: true
rerun-incomplete: true
scheduler: greedy  # the jobs are alike, and the solver costs more than most of them
