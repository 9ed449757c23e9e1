"""tariff.xlsx."""
