"""Typed records of what is known of an observation, a board, a band, a line and a target.

Declarations only: an edit here reruns no stage. docs/reference/outputs.md says what the keys mean.
"""
