# Adds mean latency. Needs downlink.file or downlink.sites.
latency_weight: 0.1
