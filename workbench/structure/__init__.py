"""Bands, zones and factor selection."""
