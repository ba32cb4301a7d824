"""Kacker and Cahoy, arXiv:2604.19062, reproduced through the `orbitune` command."""
