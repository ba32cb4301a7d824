# @package _global_
name: brazil
constellation: {planes: 3, per_plane: 4, inclination_deg: [0, 100]}
targets: {kind: region, name: Brazil}
