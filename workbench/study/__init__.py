"""The study file, the recipe, and cached stage results."""
