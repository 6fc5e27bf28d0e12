"""The conformance suite for adapters. docs/guides/own-exchange.md shows how to use it."""

from bidlens.testing.auctioneer import Auctioneer, Ruling
from bidlens.testing.suite import AdapterConformance

__all__ = ["AdapterConformance", "Auctioneer", "Ruling"]
