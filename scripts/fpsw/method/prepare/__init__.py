"""From raw dumps to a series that can be modelled: flags, bins, band edges, ON and OFF."""
