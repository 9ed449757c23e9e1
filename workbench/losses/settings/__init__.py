"""The study-file keys of the losses."""
