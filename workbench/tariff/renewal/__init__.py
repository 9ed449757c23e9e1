"""A tariff on the business that it will price: when its cover runs, and what it would pay."""
