"""The versions of the package and of what it writes."""

__version__ = "0.1.0"
FORMAT_VERSION = 3  # of the stores and of summary.json
