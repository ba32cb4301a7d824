# The 95th percentile of the wait from a random moment.
coverage_weight: 0.0
revisit_weight: 0.0
wait_weight: 0.1
