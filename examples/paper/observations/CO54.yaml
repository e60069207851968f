# Simulated. r, k, w and the window are the paper's; leave them out to have them chosen.
obsnum: 86896
calnum: 86895
r: 7
k: 25
w: 7
line_windows:
  - {window: [161.9, 162.4], name: CO(5-4), rest_frequency: 576.267931}
