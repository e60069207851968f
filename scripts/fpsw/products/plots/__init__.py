"""Figures. They draw what the method computed, and compute no science of their own."""
