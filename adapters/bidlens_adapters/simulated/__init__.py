"""The `simulated` adapter."""

from bidlens_adapters.simulated.adapter import SimulatedAdapter

__all__ = ["SimulatedAdapter"]
