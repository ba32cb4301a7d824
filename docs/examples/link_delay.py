"""Link delay: a metric of the shortest path between two sites, over links between satellites.

    orbitune evaluate --config-dir docs/examples constellation.planes=8 constellation.per_plane=10 \\
        constellation.altitude_km=1200 '+terms.links={_target_:link_delay.LinkDelay}' \\
        targets=points 'targets.sites=[[London,51.5,-0.1],[Singapore,1.3,103.8]]'

The two sites are the first two targets, and reach a satellite while they have access to it. Any two
satellites may link if they are in range and the line between them clears the atmosphere. The delay is that of
light alone, with no switching or queues.
"""

import torch

import orbitune

_LIGHT_KM_MS = 299.792458
_ATMOSPHERE_KM = 6378.137 + 80  # from the Earth's center
_NO_PATH_MS = 10_000.0  # the delay if the sites are never linked, which meets no requirement
_TIMES = slice(None, None, 10)  # positions are a minute apart


class LinkDelay(orbitune.Term):
    """It has no `relaxed`, so it is measured and not optimized."""

    metrics = (
        orbitune.Metric("linked_pct", "Time with a path", "%", sense="higher"),
        orbitune.Metric("mean_delay_ms", "Mean one-way delay", "ms"),
    )
    is_penalty = False  # so it also measures a fleet.file that has no design beside it

    def __init__(self, max_link_km=6000.0):
        self.max_link_km = max_link_km

    def measure(self, orbits):
        positions = torch.cat([orbits.earth_fixed_km[0, 0], orbits.fixed_km[0]])[:, _TIMES].transpose(0, 1)
        access = orbits.visibility(_TIMES)[0, 0, :, :, :2].transpose(0, 1) > 0  # times x satellites x 2
        ranges = (positions[:, :, None] - orbits.targets.earth_fixed_km[:2]).norm(dim=-1)
        first, last = ranges.where(access, torch.inf).unbind(-1)
        links, reached = self.links_km(positions), first
        # Bellman and Ford's method: allow one more hop, until no path gets shorter.
        while ((further := (reached[..., None] + links).amin(1)) < reached).any():
            reached = reached.minimum(further)
        delay_ms = (reached + last).amin(1) / _LIGHT_KM_MS
        is_linked = delay_ms.isfinite()
        # A moment without a path has no delay, so the windows' sums are kept for `combine`.
        return {
            "linked_pct": 100 * is_linked.double().mean()[None],
            "mean_delay_ms": delay_ms.where(is_linked, 0).mean()[None],
        }

    def combine(self, windows, worst):
        linked_pct, total_ms = (sum(row[m.name] for row in windows) / len(windows) for m in self.metrics)
        delay_ms = 100 * total_ms / linked_pct if linked_pct else _NO_PATH_MS
        return {"linked_pct": float(linked_pct), "mean_delay_ms": float(delay_ms)}

    def links_km(self, positions):
        """The length of each link, times x satellites x satellites. It is infinite where there is none."""
        start, along = positions[:, :, None], positions[:, None] - positions[:, :, None]
        length = along.norm(dim=-1)
        share = (-(start * along).sum(-1) / length.square().clamp(min=1e-9)).clamp(0, 1)
        lowest_km = (start + share[..., None] * along).norm(dim=-1)
        return length.where((length <= self.max_link_km) & (lowest_km > _ATMOSPHERE_KM), torch.inf)


if __name__ == "__main__":
    settings = orbitune.Settings(
        constellation={"planes": 8, "per_plane": 10, "altitude_km": 1200},
        targets={"kind": "points", "sites": [["London", 51.5, -0.1], ["Singapore", 1.3, 103.8]]},
    )
    found = orbitune.evaluate(settings, terms={"links": LinkDelay()}).verified
    print(
        f"There is a path {found.linked_pct:.1f} % of the time, with a delay of {found.mean_delay_ms:.1f} ms."
    )
