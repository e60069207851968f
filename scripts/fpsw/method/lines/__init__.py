"""What is said of a line: its flux, profile, name, velocity frame and luminosity."""
