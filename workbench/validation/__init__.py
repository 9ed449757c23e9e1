"""Metrics, curves, folds and comparisons."""
