"""What the adapters that serve HTTP share."""
