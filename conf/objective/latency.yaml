# The wait for a downlink, together with coverage and revisit. Needs downlink.file or downlink.sites.
latency_weight: 0.1
