"""Green Bank SDFITS. docs/gbt.md says what is read, and how."""
