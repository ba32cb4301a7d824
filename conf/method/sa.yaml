# Simulated annealing.
name: sa
