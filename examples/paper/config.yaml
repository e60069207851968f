# The two observations of Taniguchi et al. (2021), as `fpsw simulate` writes them.
archive: ../archive
defaults: {T_atm: 273.0, bin: 256}
