"""ON - OFF is lines, drift, a steady baseline and noise. The equations: docs/method/model.md.

difference, likelihood     the spectrum and its covariance           equations 1 and 2
baseline_prior, baselines  the baselines, each with its probability  equations 3 and 4
templates, bank, evidence  the evidence for one more line            equations 5 to 7
search, extent             accept, mask and look again; the windows
unbiased, response         the spectrum to publish                   equation 8
"""
