"""How much cover the rows give and when, as far as it was observed and not cancelled."""
