"""Orbital elements, their parameterization, Walker patterns, propagation and reference frames."""
