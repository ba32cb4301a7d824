# Mean PDOP.
coverage_weight: 0.0
revisit_weight: 0.0
pdop_weight: 1.0
