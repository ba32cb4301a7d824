# @package _global_
# Fourfold global coverage by sixteen satellites.
name: navigation
constellation:
  planes: 4
  per_plane: 4
  altitude_km: [19000, 24000]
  inclination_deg: [40, 70]
  share:
    altitude_km: fleet # so that the planes keep their phasing
targets:
  count: 1000
  latitude_deg: [-90, 90]
sensor:
  fold: 4
objective:
  revisit_weight: 0.002 # a percentage point of coverage is worth 5 min of outage
extra_metrics: [pdop]
penalties:
  min_distance_km: 100
