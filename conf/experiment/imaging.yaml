# @package _global_
# Sun-synchronous daylight imaging of Brazil, with a downlink.
defaults:
  - override /constellation: sun_synchronous
  - override /targets: region

name: imaging
constellation:
  planes: 3
  per_plane: 2
  altitude_km: [500, 700]
  node_local_time_h: [9, 15]
  share:
    altitude_km: fleet # so that the planes keep their phasing
targets:
  name: Brazil
sensor:
  max_off_nadir_deg: 30
  min_sun_elevation_deg: 20
window:
  hours: 72
objective:
  revisit_weight: 0.01 # gaps are hundreds of minutes here, and tens for the downlink
extra_objectives:
  downlink:
    targets:
      kind: points
      sites: [[Svalbard, 78.23, 15.41], [Troll, -72.01, 2.53], [Cuiabá, -15.55, -56.07]]
    sensor:
      min_elevation_deg: 5
    revisit_weight: 0.01
extra_metrics: [latency, eclipse]
downlink:
  sites: [[Svalbard, 78.23, 15.41], [Troll, -72.01, 2.53], [Cuiabá, -15.55, -56.07]]
  min_elevation_deg: 5
penalties:
  min_distance_km: 20
