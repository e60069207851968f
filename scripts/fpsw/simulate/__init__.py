"""Simulated observations with known truth. Shares no code with the readers or the method."""
