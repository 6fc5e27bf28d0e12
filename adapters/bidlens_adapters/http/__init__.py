"""A pricing service over HTTP, for a bidder that you already have."""

from bidlens_adapters.http.adapter import HttpAdapter, HttpSettings

__all__ = ["HttpAdapter", "HttpSettings"]
