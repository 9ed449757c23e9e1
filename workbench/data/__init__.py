"""Tables to a portfolio: the calendar, cover, claims, row rules and rating columns."""
