"""The rate review: two tariffs compared, and one tariff monitored on new data."""
