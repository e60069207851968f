"""What the first three stages need to go through raw dumps."""
