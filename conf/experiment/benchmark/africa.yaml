# @package _global_
name: africa
constellation: {planes: 5, per_plane: 2, altitude_km: 1000, inclination_deg: [0, 70]}
targets: {kind: region, name: Africa}
objective: {over_targets: max}
