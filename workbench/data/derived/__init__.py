"""The steps that turn a file's columns into a model's, in a form that a tariff can carry."""
