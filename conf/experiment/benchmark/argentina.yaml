# @package _global_
name: argentina
constellation: {planes: 4, per_plane: 2, altitude_km: 650, inclination_deg: 55}
targets: {kind: region, name: Argentina, count: 200}
