"""A buyer's goal: earn the most surplus while learning. See docs/method/buyer.md."""
