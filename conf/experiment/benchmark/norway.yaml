# @package _global_
name: norway
constellation: {planes: 3, per_plane: 3, altitude_km: 600, inclination_deg: 80}
targets: {kind: region, name: Norway, count: 200}
