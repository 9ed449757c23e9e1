"""Graduated tables: each table of a tariff is a random effect whose variance the data choose."""
