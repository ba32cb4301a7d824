# The least elevation, over all times and places.
coverage_weight: 0.0
revisit_weight: 0.0
elevation_weight: 1.0
