# Genetic algorithm.
name: ga
