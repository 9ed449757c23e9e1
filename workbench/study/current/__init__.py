"""The stages before any fit: the portfolio, the tariff in force, and the complement."""
