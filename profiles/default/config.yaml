# Snakemake applies this to every run of the workflow.
force-use-threads: true  # jobs then go to long-lived workers, not to a new Snakemake each
keep-going: true
keep-incomplete: true  # no stage leaves a part of a result, so what is there must stay
rerun-incomplete: true
rerun-triggers: mtime  # the recipes' times hold all that the others would
scheduler: greedy  # the jobs are alike, and the solver costs more than most of them
