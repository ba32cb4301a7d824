"""Sampled and verified figures. Nothing here imports torch."""
