"""Measuring designs by their true metrics, and putting them in order."""
