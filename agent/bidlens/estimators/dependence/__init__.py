"""Rivals' curves when their bids go together: the copula-graphic estimator (docs/method/dependence.md)."""
