# @package _global_
name: imaging
constellation: {planes: 5, per_plane: 1, inclination_deg: [30, 100]}
targets: {kind: region, name: Japan}
sensor: {max_off_nadir_deg: 45}
