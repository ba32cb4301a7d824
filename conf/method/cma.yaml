# pycma's CMA-ES with restarts. Needs orbitune[cma].
# Its first step is a quarter of each range. Once converged, it restarts at random with twice the population.
name: cma
