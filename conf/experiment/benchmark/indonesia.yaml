# @package _global_
name: indonesia
constellation: {planes: 5, per_plane: 3, altitude_km: 620, inclination_deg: 55}
targets: {kind: region, name: Indonesia}
