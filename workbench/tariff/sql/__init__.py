"""A tariff as SQL: its tables, and a view that reads and prices risks as `quote` does."""
