"""The processes that execute notebooks and a run's long work."""
