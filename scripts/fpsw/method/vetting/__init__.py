"""Split the data, measure a line in each part, and compare.

board_spectrum  one board's measurement of a window
agreement       whether the parts agree
signatures      what interference and a feature of the OFF look like
doubts          the doubts of one line
"""
