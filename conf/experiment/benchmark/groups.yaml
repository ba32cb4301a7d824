# @package _global_
# A polar shell beside an inclined one, for a country that spans many latitudes.
name: groups
constellation:
  groups:
    polar: {planes: 2, per_plane: 2, altitude_km: 800, inclination_deg: [80, 100]}
    inclined: {planes: 3, per_plane: 2, altitude_km: 600, inclination_deg: [20, 70]}
targets: {kind: region, name: Chile, count: 200}
