"""Dumps that cover an area: other sources in it, and the cube."""
