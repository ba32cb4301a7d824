# @package _global_
# Continuous global coverage by twelve satellites.
# It maximizes the worst-case elevation of circular orbits (Ballard, 1980).
defaults:
  - override /objective: continuous

name: continuous_globe
earth: sphere
constellation:
  planes: 12
  per_plane: 1
  altitude_km: 20200
  eccentricity: 0
  inclination_deg: [0, 90]
targets:
  count: 500
  latitude_deg: [-90, 90]
