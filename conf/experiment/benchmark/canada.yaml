# @package _global_
name: canada
constellation:
  planes: 2
  per_plane: 2
  perigee_km: [500, 1000]
  excess_km: [0, 20000]
  inclination_deg: [40, 100]
targets: {kind: region, name: Canada}
sensor: {min_elevation_deg: 20}
