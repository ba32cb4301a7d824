# @package _global_
# The shortest gaps that a floor on the coverage allows.
name: required
constellation: {planes: 4, per_plane: 2, inclination_deg: [30, 90]}
targets: {kind: region, name: Turkey, count: 200}
require: {coverage_pct: 14}
