"""The `mqtt` adapter, and a simulated exchange that speaks its messages."""

from bidlens_adapters.mqtt.adapter import MqttAdapter

__all__ = ["MqttAdapter"]
