"""Families, tariff cells, the solver, and the estimators built on them."""
