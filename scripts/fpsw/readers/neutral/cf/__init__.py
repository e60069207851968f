"""What a dataset declares, by the CF conventions and the units of astropy."""
