# Mean maximum revisit time alone.
coverage_weight: 0.0
