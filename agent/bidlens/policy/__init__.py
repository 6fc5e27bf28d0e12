"""What to bid next. No guarantee depends on these choices being good."""
