"""Typed records of what the stores' attributes and summary.json hold.

Declarations only: an edit here reruns no stage. docs/reference/outputs.md says what the keys mean.
"""
