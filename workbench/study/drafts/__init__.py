"""Drafting a study file from its data, and saving choices to one."""
