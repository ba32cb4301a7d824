# Excess over the required revisit time.
# Needs objective.required_gap_min, or that column in the file of sites.
coverage_weight: 0.0
revisit_weight: 0.0
required_gap_weight: 0.1
