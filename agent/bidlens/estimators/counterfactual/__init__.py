"""What other prices are expected to have earned, where outcomes do not prove it."""
