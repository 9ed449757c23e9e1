"""A simulated workers' compensation book."""
