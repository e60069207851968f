"""What is written to disk: stores, summaries, tables, plots and pages."""
