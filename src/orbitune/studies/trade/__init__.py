"""`orbitune trade`: the Pareto front of designs between two metrics."""
