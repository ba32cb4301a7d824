# @package _global_
# Continuous coverage of Atlanta from repeating ground tracks.
# It has eighteen satellites (Lee and others, 2020).
defaults:
  - override /objective: continuous
  - override /targets: points

name: continuous_site
constellation:
  planes: 18
  per_plane: 1
  repeat_orbits: 12
  eccentricity: 0
  inclination_deg: 102.9
targets:
  sites: [[Atlanta, 34.75, -84.39]]
sensor:
  min_elevation_deg: 5
