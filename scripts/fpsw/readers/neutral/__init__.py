"""The layout for any telescope, as docs/reference/neutral.md describes it."""
