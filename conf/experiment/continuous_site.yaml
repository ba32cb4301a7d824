# @package _global_
# Eighteen satellites on repeating tracks never leave Atlanta without one (Lee and others, 2020).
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
