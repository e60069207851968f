"""What the dumps say of the noise in ON - OFF: white noise, its correlation, and drift."""
