# 95th-percentile response time.
coverage_weight: 0.0
revisit_weight: 0.0
wait_weight: 0.1
