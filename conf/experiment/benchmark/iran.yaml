# @package _global_
name: iran
constellation: {planes: 7, per_plane: 2, altitude_km: 575, inclination_deg: 65}
targets: {kind: region, name: Iran, count: 200}
