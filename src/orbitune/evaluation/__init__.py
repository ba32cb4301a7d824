"""Measuring designs exactly, on validation days, on test days and on the whole timeline."""
