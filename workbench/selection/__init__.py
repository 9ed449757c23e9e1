"""Which factors rate a risk, and which of their levels are merged."""
