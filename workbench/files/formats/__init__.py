"""A reader for each format. `tables` chooses among them, and gives all one form."""
