"""The values, or costs, behind first-price bids (docs/method/values.md)."""
