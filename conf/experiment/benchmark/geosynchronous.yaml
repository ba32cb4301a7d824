# @package _global_
name: geosynchronous
constellation:
  planes: 3
  per_plane: 1
  altitude_km: 35786
  eccentricity: [0, 0.15]
  arg_perigee_deg: [0, 360]
  inclination_deg: [0, 60]
targets: {kind: region, name: Japan}
sensor: {min_elevation_deg: 70}
