# Coverage and revisit together, as in the paper.
over_targets: mean
