# @package _global_
# For `size`: which of three rideshares to book.
# Prices are in millions.
defaults:
  - override /targets: region

name: three_rideshares
constellation:
  altitude_km: [480, 620]
  groups:
    polar:
      planes: 1
      sun_synchronous: true
      node_local_time_h: 22.5
      launch: {altitude_km: 520, delta_v_m_s: 40}
      cost: {launch: 1, per_satellite: 0.9}
      max_satellites: 12
    mid:
      planes: 3
      inclination_deg: 45
      launch: {altitude_km: 590, delta_v_m_s: 150, day: 30}
      cost: {launch: 2, per_satellite: 1.1}
      max_satellites: 6
    low:
      planes: 2
      inclination_deg: 30
      launch: {altitude_km: 550, delta_v_m_s: 150, day: 60}
      cost: {launch: 5, per_satellite: 1.3}
      max_satellites: 8
spacecraft:
  mass_kg: 100
  area_m2: 1
  isp_s: 220
targets:
  name: Australia
window:
  start: "2027-01-01"
  lifetime_days: 730
require:
  mean_response_min: 30
  deployment_days: 180
  reentry_years: 5
