# @package _global_
# The paper's recovery of Walker 24/6/1 from irregular planes.
defaults:
  - override /method: gradient
  - override /descent: paper

name: walker_recovery
earth: sphere
window:
  lifetime_days: 0
penalties:
  min_distance_km: 0
constellation:
  start:
    raan_deg: [0, 30, 120, 200, 210, 300]
    # numpy.random.RandomState(42).uniform(0, 360, 24)
    mean_anomaly_deg: [
      134.834443, 342.257150, 263.517819, 215.517054, 56.166711, 56.158027, 20.910100, 311.823412,
      216.401404, 254.906128, 7.410418, 349.167547, 299.679351, 76.442080, 65.456988, 66.025624,
      109.527207, 188.912315, 155.500207, 104.842490, 220.267042, 50.217790, 105.172073, 131.890264
    ]
