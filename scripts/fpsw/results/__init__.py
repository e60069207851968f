"""What each step makes, as a typed object: records of what is known, and arrays by name.

A result becomes attributes only in `Result.as_dataset`, and records again in `Result.of`.
docs/reference/outputs.md describes the stores.
"""
