"""Figures, tables and widgets. They draw results and compute none."""
