# @package _global_
name: ports
constellation: {planes: 6, per_plane: 1, altitude_km: [500, 1300], inclination_deg: [0, 100]}
targets:
  kind: points
  sites: [[Rotterdam, 51.95, 4.14], [Shanghai, 30.63, 122.07], [Santos, -23.98, -46.3]]
