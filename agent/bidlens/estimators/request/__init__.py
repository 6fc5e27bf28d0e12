"""The chance of winning given the whole request. See docs/method/buyer.md."""
