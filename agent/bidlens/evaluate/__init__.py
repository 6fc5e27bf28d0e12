"""What the agent would have earned on past auctions."""
