# Only a target's gap beyond the required one. Needs objective.required_gap_min, or that column of sites.
coverage_weight: 0.0
revisit_weight: 0.0
required_gap_weight: 0.1
