"""Notebook runs, batches, and the HTML and PDF exporters."""
