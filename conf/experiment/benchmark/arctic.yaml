# @package _global_
name: arctic
constellation: {planes: 3, per_plane: 3, altitude_km: [500, 1200], inclination_deg: [60, 110]}
targets: {latitude_deg: [60, 90], count: 500}
