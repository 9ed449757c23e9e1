"""The widgets of JupyterLab, one a file. Notebooks reach them through `views.interactive`."""
