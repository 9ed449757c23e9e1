"""Results that only a reader needs. No price depends on them."""
