"""The `openrtb` adapter, and a simulated exchange that drives it."""

from bidlens_adapters.openrtb.adapter import OpenRtbAdapter

__all__ = ["OpenRtbAdapter"]
