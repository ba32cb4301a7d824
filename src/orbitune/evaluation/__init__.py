"""Measuring designs exactly, on validation days and on test days."""
