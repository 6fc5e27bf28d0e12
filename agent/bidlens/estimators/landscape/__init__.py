"""The bid landscape: the chance of winning at each price, given the value and the segment. See docs/method/buyer.md."""
