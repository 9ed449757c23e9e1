"""The study file: its schema, and reading and editing it."""
