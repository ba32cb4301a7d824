# A genetic algorithm.
name: ga
