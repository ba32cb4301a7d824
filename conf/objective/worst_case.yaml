# The worst target's longest gap, in place of the mean over targets.
over_targets: max
