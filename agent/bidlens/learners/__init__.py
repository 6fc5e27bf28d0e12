"""Each model of bidding, as one object that joins estimators to a policy."""
