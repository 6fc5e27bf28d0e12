"""Several processes with one budget and one learner, joined by a Valkey or Redis server."""
