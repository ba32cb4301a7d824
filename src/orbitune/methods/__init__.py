"""Ways to search for a design."""
