# @package _global_
# Twelve satellites in circular orbits keep one as high as they can, everywhere and always (Ballard, 1980).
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
