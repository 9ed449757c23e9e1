"""Bands and zones, cut from a GAM."""
