"""The science. Arrays in, arrays out: nothing here knows files, Snakemake, plots or B4R."""
