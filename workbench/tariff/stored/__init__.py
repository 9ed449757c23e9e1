"""tariff.json: reading it, writing it, and its formats."""
