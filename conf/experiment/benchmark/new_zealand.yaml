# @package _global_
name: new_zealand
constellation: {planes: 6, per_plane: 1, altitude_km: 800, inclination_deg: 70}
targets: {kind: region, name: New Zealand, count: 200}
