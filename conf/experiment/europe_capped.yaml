# @package _global_
# Four satellites over Europe, below the inner radiation belt.
defaults:
  - override /constellation: eccentric
  - override /targets: europe

name: europe_capped
constellation:
  planes: 2
  per_plane: 2
  perigee_km: [400, 1000]
  max_apogee_km: 1000
