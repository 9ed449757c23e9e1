"""The exhibits of a rate review: two tariffs compared, and one monitored."""
