# @package _global_
name: india
constellation: {planes: 4, per_plane: 4, altitude_km: 700, inclination_deg: 53}
targets: {kind: region, name: India}
