"""Receiver drivers. Each is listed in `drivers.registry`."""
