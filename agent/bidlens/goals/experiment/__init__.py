"""The agent against the prices in use today, for any goal that earns."""
