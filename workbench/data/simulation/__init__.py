"""Simulated books of known true cost."""
