"""Floors for pages that run Prebid.js."""

from bidlens_adapters.prebid.adapter import PrebidAdapter

__all__ = ["PrebidAdapter"]
