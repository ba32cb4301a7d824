# Coverage and mean maximum revisit time.
over_targets: mean
