"""Settings resolved into arrays: what to cover, with which satellites, and when."""
