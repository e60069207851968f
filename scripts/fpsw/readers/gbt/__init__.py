"""Green Bank SDFITS. docs/reference/gbt.md says what is read, and how."""
