"""The layout for any telescope, as docs/other-telescopes.md describes it."""
