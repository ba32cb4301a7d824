# Worst-case elevation.
coverage_weight: 0.0
revisit_weight: 0.0
elevation_weight: 1.0
