"""Price rules: plain data that turns auctions into prices, and the wrappers that pace them or hold out a control."""
