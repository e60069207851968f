"""Split the data, measure a line in each part, and compare.

witness     one board's own measurement of a window
agreement   whether the parts agree
signatures  what interference and a feature of the OFF look like
doubts      the doubts of one line
"""
