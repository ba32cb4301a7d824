# @package _global_
name: daylight
constellation:
  planes: 4
  per_plane: 2
  sun_synchronous: true
  altitude_km: [500, 800]
  node_local_time_h: [8, 16]
targets: {kind: region, name: Spain}
sensor: {max_off_nadir_deg: 40, min_sun_elevation_deg: 10}
window: {hours: 48}
