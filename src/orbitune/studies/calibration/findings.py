"""What a calibration found, in the words that the terminal and the page share."""

import numpy as np

from orbitune.metrics.records import Record
from orbitune.report import formats
from orbitune.report.listing import Listing
from orbitune.studies.calibration.grid import AXES, Combination, upper_tier
from orbitune.studies.descents import Ending, endings_listing

# In the order of `AXES`. The paper does not print the combination that its rule chose. It says that
# tau for coverage is much the larger, and the one such split that it names is in its ablation (b).
PAPER_DEFAULT, PAPER_SPLIT = (2.0, 2.0, 10.0, 0.1), (3.0, 1.0, 10.0, 0.1)
PAPER_UPPER_TIER = ("near-uniform", "moderate")
_CLOSE = 0.02  # tiers that lie within this share of the loss's size are hardly tiers


class Calibration(Record):
    descents: tuple[Ending, ...]
    sampled_losses: tuple[float, ...]  # for each descent; these set the tiers
    verified_losses: tuple[float, ...]
    combinations: int
    valid: int
    choice: Combination | None  # None if none is valid
    paper_default: Combination
    paper_split: Combination

    def better_starts(self, losses: tuple[float, ...]) -> tuple[str, ...]:
        tier = upper_tier(np.array(losses))
        return tuple(ending.start for ending, is_in in zip(self.descents, tier, strict=True) if is_in)

    def designs(self) -> Listing:
        plain, better = endings_listing(self.descents), self.better_starts(self.sampled_losses)
        rows = [
            (start, "upper" if start in better else "lower", formats.number(loss, 3), *figures)
            for (start, _, *figures), loss in zip(plain.rows, self.sampled_losses, strict=True)
        ]
        return Listing((plain.header[0], "Tier", "Sampled loss", *plain.header[2:]), rows)

    def listing(self) -> Listing:
        named = {
            "Chosen": self.choice,
            "Paper's default": self.paper_default,
            "Paper's split": self.paper_split,
        }
        rows = [
            (
                name,
                "yes" if c.margin > 0 else "no",
                formats.number(c.margin, 3),
                *(
                    f"{getattr(c, key):g}{unit}"
                    for key, unit in zip(AXES, ("°", "°", " min", ""), strict=True)
                ),
            )
            for name, c in named.items()
            if c
        ]
        return Listing(("Combination", "Valid", "Margin", "τ coverage", "τ revisit", "β", "λ"), rows)

    def lead(self) -> str:
        """The choice, with its margin."""
        if not (c := self.choice):
            return "No combination is valid."
        return (
            f"The choice is τ of {c.tau_coverage_deg:g}° for coverage and {c.tau_revisit_deg:g}° for "
            f"revisit, β of {c.beta_min:g} min and λ of {c.revisit_weight:g}. Its margin is {c.margin:.3f}."
        )

    def verdict(self) -> str:
        count = f"{self.valid:,} of {self.combinations:,} combinations rank the two tiers rightly."
        if self.choice is None:
            return f"{count} There is nothing to choose."
        taus = self.choice.tau_coverage_deg, self.choice.tau_revisit_deg
        verb = "has" if taus == PAPER_SPLIT[:2] else "is not"
        return (
            f"{count} The paper does not print its own choice. Ours {verb} "
            f"the split that it names, {PAPER_SPLIT[0]:g}° for coverage and {PAPER_SPLIT[1]:g}° for revisit."
        )

    def doubts(self) -> list[str]:
        """Reasons not to lean on the choice."""
        doubts, better = [], self.better_starts(self.sampled_losses)
        if better != PAPER_UPPER_TIER:
            doubts.append(f"The upper tier is {' and '.join(better)}, which is not the paper's.")
        if (by_truth := self.better_starts(self.verified_losses)) != better:
            doubts.append(f"By verified figures the upper tier would be {' and '.join(by_truth)}.")
        _, last_better, first_worse, _ = sorted(self.sampled_losses)
        if first_worse - last_better <= _CLOSE * abs(last_better):
            doubts.append(f"The tiers' sampled losses are within {_CLOSE:.0%}, so the order says little.")
        return doubts
