# Simulated. r, k, w and the window are the paper's; leave them out to have them chosen.
obsnum: 86890
calnum: 86889
r: 5
k: 25
w: 5
line_windows:
  - {window: [129.4, 129.9], name: CO(4-3), rest_frequency: 461.040768}
