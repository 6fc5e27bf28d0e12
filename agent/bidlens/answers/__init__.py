"""Results, reports and advice: what users take away."""
