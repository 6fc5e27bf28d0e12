"""Counts in, curves and bands out. Prices are ticks, and the highest wins."""
