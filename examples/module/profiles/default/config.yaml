# Snakemake takes the profile beside your Snakefile, and not fpsw's.
force-use-threads: true  # fpsw's jobs then share workers, and start far sooner
keep-going: true  # one observation that fails does not stop the others
rerun-incomplete: true
