"""ON - OFF is lines, drift, a steady baseline and noise. The equations: docs/method/model.md.

difference, likelihood       the spectrum and its covariance                  equations 1 and 2
baseline_prior, ladder       the smooth baselines, each with its probability  equations 3 and 4
terms, line_prior            components of lines, waves, and their odds
projection, fit, evidence    what the data say of some terms                  equations 5 to 7
bank, proposals, loop        add and remove terms while the evidence rises
extent, search               the lines of the explanation, and their windows
baselines, shared            the baseline outside the windows
unbiased, response           the spectrum to publish                          equation 8
"""
