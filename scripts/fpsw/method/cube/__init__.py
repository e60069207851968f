"""From the dumps of a map to a cube."""
