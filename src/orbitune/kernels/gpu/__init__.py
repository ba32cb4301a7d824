"""The relaxed loss in Triton, for a GPU. Only the `triton` back end imports this package."""
