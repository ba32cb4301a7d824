# @package _global_
# The highest coverage that meets a requirement on revisit time.
name: required
constellation: {planes: 4, per_plane: 2, inclination_deg: [30, 90]}
targets: {kind: region, name: Turkey, count: 200}
objective: {revisit_weight: 0}
require: {mean_max_revisit_min: 60}
