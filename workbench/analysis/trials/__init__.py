"""What a person tries in a widget: another model, another tariff, or the risk of a client."""
