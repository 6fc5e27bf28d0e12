"""The `recorded` adapter: a table of past bids, played as an exchange. docs/tables.md describes its keys."""

from bidlens_adapters.recorded.adapter import RecordedAdapter, RecordedSettings

__all__ = ["RecordedAdapter", "RecordedSettings"]
