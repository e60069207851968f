# Settings of a campaign. Relative paths start at this folder.

# LMT dumps and logs, or Green Bank SDFITS, in any layout of folders. fpsw never writes there.
archive: /data/b4r

# On a cluster, observations are packed into jobs of about this many minutes.
# job_minutes: 10

# For the observations of one target. `redshift`, or `velocity` in km/s, names and measures every
# listed line in the bands: see docs/how-to/lines.md.
# targets:
#   NGC 253: {velocity: 243, line_width: 600}

# For rules of your own, if you import the workflow as a module. fpsw does not look inside.
# user: {km_s: 100}

# For every observation; its own YAML overrides them. The values shown are built in.
# docs/reference/settings.md has every key.
defaults:
  # T_atm: 273.0           # K; 280 for SEQUOIA and the 1 mm receiver
  # r: auto                # rank of the drift in GoDec; the paper used 5 and 7
  # k: auto                # channels in GoDec's mask; the paper used 25
  # w: auto                # length of its median filter, 0 for none; the paper used 5 and 7
  # bin: 256               # raw channels to a bin; as a rule 1 for other telescopes
  # baseline: auto         # or none, or a polynomial order
  # reference: auto        # or plain, to keep the OFF's noise
  # line_windows: []       # GHz, as [[129.4, 129.9]]; lines are also searched for
  # false_alarm: 0.01      # of that search, for each spectrum
  # inject: false          # add test lines to the data, and report what comes back
  # plots: all             # or summary, or none; `fpsw plot` draws the rest later
  # plot_formats: [png]    # or [png, pdf]
  # keep_intermediates: true   # false frees most of an observation's files once it is done
  # rebin:                 # km/s; adds rebinned.ecsv
  # velocity_system: LSRK radio   # or, for instance, barycentric optical
  # beam_efficiency:       # no default; set it to get T_mb beside T_A*
  # jy_per_k:              # no default; set it to get Jy beside K
