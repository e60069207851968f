# The two observations of Taniguchi et al. (2021), as `fpsw simulate` writes them.
archive: ../archive
defaults: {T_atm: 273.0, bin: 256}
# In place of the observations' `line_windows`, this would name every listed line in the bands:
# targets: {PJ020941.3: {redshift: 2.554}}
