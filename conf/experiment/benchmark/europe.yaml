# @package _global_
name: europe
constellation: {planes: 4, per_plane: 3, inclination_deg: [20, 100]}
targets: {kind: europe}
