"""One module a stage: datasets and settings in, a dataset out. No stage touches a store."""
