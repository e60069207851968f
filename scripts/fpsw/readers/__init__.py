"""Raw files to `Scan` and `Loads`. Only this package knows an instrument."""
