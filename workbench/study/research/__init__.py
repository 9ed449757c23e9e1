"""A study opened to a researcher: its rows, folds and models, and models of their own."""
