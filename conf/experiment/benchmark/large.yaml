# @package _global_
name: large
constellation: {planes: 20, per_plane: 20, inclination_deg: [40, 90]}
sensor: {min_elevation_deg: 25}
