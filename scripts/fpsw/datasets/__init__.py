"""The passage between the stores' datasets and the method's arrays."""
