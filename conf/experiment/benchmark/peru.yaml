# @package _global_
name: peru
constellation: {planes: 5, per_plane: 2, altitude_km: 500, inclination_deg: 50}
targets: {kind: region, name: Peru, count: 200}
