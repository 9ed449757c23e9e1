"""The catalogue of models, how a study fits them, and the rule that selects one."""
