"""Sampled and verified metrics. Nothing here imports torch."""
