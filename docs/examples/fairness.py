"""Fairness: a term for the mean maximum revisit time of the worst tenth of the targets.

    orbitune optimize --config-dir docs/examples targets.name=Chile \\
        '+terms.fairness={_target_:fairness.Fairness,weight:0.1}'
"""

import orbitune


class Fairness(orbitune.Term):
    """The conditional value at risk of the revisit time: its mean over the worst `share` of the weight."""

    metrics = (orbitune.Metric("worst_share_gap_min", "Maximum revisit time of the worst targets", "min"),)
    stands_for = "worst_share_gap_min"
    scale = 10.0  # minutes
    has_natural_zero = True

    def __init__(self, share=0.1):
        self.share = share

    def relaxed(self, orbits):
        # The gaps are relaxed in a descent and exact elsewhere, so one formula serves for every form.
        gaps, order = orbits.longest_gap_min.sort(descending=True)  # designs x windows x targets
        weight = orbits.targets.weight[order]
        before = weight.cumsum(-1) - weight
        counted = (self.share - before).clamp(min=0).minimum(weight)
        return (gaps * counted).sum(-1).mean(-1) / self.share

    def measure(self, orbits):
        return {"worst_share_gap_min": self.relaxed(orbits)}


if __name__ == "__main__":
    settings = orbitune.Settings(
        constellation={"planes": 3, "per_plane": 2, "inclination_deg": [20, 90]},
        targets={"name": "Chile"},
    )
    for weight in (0, 1):
        result = orbitune.optimize(
            settings.replace({"terms.fairness.weight": weight}), terms={"fairness": Fairness()}
        )
        found = result.verified
        print(
            f"Weight {weight}: the mean maximum revisit time is {found.mean_max_revisit_min:.0f} min, "
            f"and {found.worst_share_gap_min:.0f} min in the worst tenth."
        )
