coverage_weight: 0.0
