"""Prices against simulated books of known true cost: `make truth`."""
