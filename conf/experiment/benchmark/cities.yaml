# @package _global_
# Run it in a clone's top folder, as its files are in docs/examples.
name: cities
constellation: {planes: 6, per_plane: 4, inclination_deg: [0, 100]}
targets: {kind: points, file: docs/examples/cities.csv, weight: population_millions}
