"""Targets on the Earth and the sensors that see them."""
