"""The tariff in force: reading it, rerating a book with it, and building on it."""
