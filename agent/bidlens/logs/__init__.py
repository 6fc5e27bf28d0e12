"""Fitting logs that someone else collected."""
