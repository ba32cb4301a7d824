# Coverage and maximum revisit time.
over_targets: max
