"""Hydra entry points, messages and exit statuses."""
