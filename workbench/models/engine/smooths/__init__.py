"""A GAM's bases and penalties, and their fit."""
