# @package _global_
# Run it in a clone's top folder, as its files are in docs/examples.
name: added
constellation: {planes: 2, per_plane: 3, inclination_deg: [0, 100]}
fleet: {file: docs/examples/fleet.tle}
targets: {kind: points, file: docs/examples/cities.csv, weight: population_millions}
