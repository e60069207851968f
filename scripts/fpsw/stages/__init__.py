"""One module a stage, named as its rule: datasets and settings in, a dataset or files out."""
