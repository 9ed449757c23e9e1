"""From an insurer's files to a portfolio fit for pricing."""
