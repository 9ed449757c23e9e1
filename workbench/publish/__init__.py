"""Runs, batches and JupyterLab."""
