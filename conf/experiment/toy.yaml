# @package _global_
# The paper's two satellites in one plane.
# They start side by side, and end half an orbit apart.
defaults:
  - override /method: gradient
  - override /descent: paper

name: toy
earth: sphere
steps: 800
window:
  lifetime_days: 0
penalties:
  min_distance_km: 0
constellation:
  planes: 1
  per_plane: 2
  raan_deg: 0
  start:
    mean_anomaly_deg: [179, 181]
objective:
  revisit_weight: 2.0
