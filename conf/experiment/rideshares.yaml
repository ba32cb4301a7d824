# @package _global_
# Sixteen satellites for Australia on two rideshares.
defaults:
  - override /targets: region

name: rideshares
constellation:
  altitude_km: [480, 650]
  groups:
    polar:
      planes: 1
      per_plane: 8
      sun_synchronous: true
      node_local_time_h: 22.5
      launch: {altitude_km: 520, delta_v_m_s: 25}
    inclined:
      plane_sizes: [3, 3, 2]
      inclination_deg: 45
      launch: {altitude_km: 590, delta_v_m_s: 100, day: 60}
spacecraft:
  mass_kg: 100
  area_m2: 1
  isp_s: 220
targets:
  name: Australia
window:
  start: "2027-01-01"
  lifetime_days: 1826
require:
  deployment_days: 180
  reentry_years: 5
extra_metrics: [radiation]
