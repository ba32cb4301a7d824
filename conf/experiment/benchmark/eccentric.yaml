# @package _global_
name: eccentric
constellation:
  planes: 3
  per_plane: 1
  perigee_km: [400, 800]
  excess_km: [0, 6000]
  inclination_deg: [20, 90]
targets: {kind: region, name: Australia}
