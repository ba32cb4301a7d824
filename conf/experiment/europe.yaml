# @package _global_
# The paper's four eccentric orbits over Europe.
defaults:
  - override /constellation: eccentric
  - override /targets: europe
  - override /method: gradient
  - override /descent: paper

name: europe
earth: sphere
steps: 3000
window:
  lifetime_days: 0
penalties:
  min_distance_km: 0
constellation:
  planes: 2
  per_plane: 2
  start: # 550 km, with an eccentricity of 0.001
    perigee_km: 543.07
    excess_km: 13.86
    inclination_deg: 60
    arg_perigee_deg: 0
    raan_deg: [0, 180]
    # numpy.random.RandomState(123).uniform(0, 360, 4)
    mean_anomaly_deg: [250.728907, 103.010161, 81.666523, 198.473317]
objective:
  revisit_weight: 1.0
