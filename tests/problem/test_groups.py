"""A fleet of groups and unequal planes, in every command."""

import numpy as np
import pytest
import torch
from cli.command import result, run, succeed
from metrics import truth

from orbitune import InputError, RelaxedLoss, Settings, evaluate, load_result, optimize, reconfigure
from orbitune.build import design_problem
from orbitune.settings.objectives import AccessConstraints

GROUPS = {
    "sso": {"planes": 1, "per_plane": 3, "sun_synchronous": True, "sensor": {"max_off_nadir_deg": 50}},
    "mid": {"plane_sizes": [4, 2, 1], "altitude_km": [700, 900], "sensor": {"min_elevation_deg": 20}},
}
ORBITS = {"inclination_deg": 45, "groups": GROUPS}
SITES = {"kind": "points", "sites": [["A", 40, -4], ["B", -34, 151], ["C", 1, 104], ["D", 52, 13]]}
KEYS = {
    "targets": SITES,
    "method": {"effort": 0.01},
    "window": {"hours": 8, "lifetime_days": 0},
    "report": False,
}
ON_THE_LINE = (
    *("constellation.groups.a.plane_sizes=[2,1]", "constellation.groups.b.altitude_km=[700,800]"),
    *("targets.count=16", "window.hours=3", "window.lifetime_days=0"),
)
PAIR, BRIEFLY = ("constellation.planes=1", "constellation.per_plane=2"), ("method.effort=0.01", "steps=4")


def test_verified_figures_are_those_of_brute_force(tmp_path):
    settings = Settings(**KEYS, constellation=ORBITS)
    evaluate(settings, tmp_path)
    found, problem = load_result(tmp_path), design_problem(settings)
    assert found.elements["group"] == ["sso"] * 3 + ["mid"] * 7
    assert found.elements["plane"].tolist() == [1, 1, 1, 2, 2, 2, 2, 3, 3, 4]
    assert found.elements["inclination_deg"] == pytest.approx([97.6] * 3 + [45] * 7, abs=0.05)
    assert [found.satellites[n].name for n in (0, 8)] == ["sso P1-S1", "mid P3-S2"]
    optics = [AccessConstraints(max_off_nadir_deg=50)] * 3 + [AccessConstraints(min_elevation_deg=20)] * 7
    seconds = np.arange(0.0, 8 * 3600 + 1, 2)
    passes = truth.all_passes(problem, found.satellites, optics, problem.objectives[0].sites, seconds)
    gaps = [truth.gaps(each, 1, 0, seconds[-1]) for each in passes]
    assert found.targets["max_revisit_min"] == pytest.approx([max(each) / 60 for each in gaps], abs=0.05)
    assert found.targets["coverage_pct"] == pytest.approx([100 - sum(g) / 288 for g in gaps], abs=0.02)
    assert evaluate(settings.replace({"design": tmp_path})).verified == found.verified
    for name, kept in (("sso", slice(3, None)), ("mid", slice(3))):
        rest = truth.all_passes(
            problem, found.satellites[kept], optics[kept], problem.objectives[0].sites, seconds
        )
        worst_s = max(max(truth.gaps(each, 1, 0, seconds[-1])) for each in rest)
        assert found.without_group[name].max_revisit_min == pytest.approx(worst_s / 60, abs=0.05)


def test_one_group_and_a_list_of_equal_planes_give_what_the_plain_keys_give():
    plain = {"planes": 2, "per_plane": 2, "altitude_km": [500, 700]}
    same = plain, {"groups": {"all": plain}}, {"plane_sizes": [2, 2], "altitude_km": [500, 700]}
    first, *others = (optimize(Settings(**KEYS, constellation=each, steps=6)) for each in same)
    for other in others:
        assert other.verified == first.verified
        assert other.best_symmetric.verified == first.best_symmetric.verified


def test_the_back_ends_agree_in_value_and_gradient():
    found = []
    for backend in ("fused", "chunked", "dense"):
        loss = RelaxedLoss(Settings(**KEYS, constellation=ORBITS, objective={"backend": backend}))
        theta = torch.tensor(loss.problem.initial[None], requires_grad=True)
        value = loss(loss.problem.space.elements(torch, theta))
        found.append([value.item(), *torch.autograd.grad(value.sum(), theta)[0][0].tolist()])
    assert found[0] == pytest.approx(found[2], rel=5e-3, abs=5e-3)
    assert found[1] == pytest.approx(found[2], rel=1e-4, abs=1e-5)


def test_a_search_keeps_each_groups_bounds_and_names_each_groups_pattern(tmp_path):
    life = {"window": {"hours": 8, "lifetime_days": 20, "test_days": 16}}
    settings = Settings(**KEYS | life, constellation=ORBITS, steps=8)
    found = optimize(settings, tmp_path / "design")
    heights = found.elements["altitude_km"]
    assert heights[:3] == pytest.approx(550, abs=1e-3)
    assert np.ptp(heights[3:]) == 0
    assert 700 <= heights[3] <= 900
    sso, mid = found.best_symmetric_pattern.name.split("; ")
    assert (sso, mid[:13]) == ("sso as Walker delta 3/1/0", "mid as Walker")
    assert found.verified_loss < evaluate(settings).verified_loss

    repair = {"design": tmp_path / "design", "maneuver.failed": "sso P1-S2", "maneuver.delta_v_m_s": 0}
    after = reconfigure(settings.replace(repair))
    assert after.elements["group"] == ["sso"] * 2 + ["mid"] * 7


@pytest.mark.parametrize(
    "command",
    [
        ("optimize", *PAIR, "method=gradient", "steps=4", "method.effort=0.01", "report=true"),
        ("optimize", *PAIR, "method=ga", "method.evaluations=12", "method.effort=0.01", "report=false"),
        ("trade", *PAIR, *BRIEFLY, "trade.designs=3", "report=false"),
        ("size", *BRIEFLY, "require.coverage_pct=12", "require.max_satellites=6", "report=false"),
    ],
    ids=lambda command: command[0],
)
def test_the_commands_take_groups(command, here):
    succeed(command[0], *ON_THE_LINE, *command[1:], "hydra.run.dir=run")
    if command[0] == "size":
        assert result("run")["sizing"]["chosen"]["splits"][0]["group"] == "b"
    names = next((here / "run").rglob("design.tle")).read_text().splitlines()[::3]
    assert names[:4] == ["a P1-S1", "a P1-S2", "a P2-S1", "b P3-S1"]


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ("spacecraft.mass_kg=0 spacecraft.area_m2=1", "spacecraft.mass_kg"),
        ("constellation.groups.a={}", "constellation.groups.a: is empty"),
        ("constellation.groups.a.plane_sizes=[]", "constellation.groups.a.plane_sizes"),
        ("constellation.groups.a.per_plane=0", "constellation.groups.a.per_plane"),
        ("constellation.groups.a.plane=2", "Did you mean constellation.groups.a.planes?"),
        ("constellation.groups.a.spacecraft.mass_kg=0", "constellation.groups.a.spacecraft.mass_kg"),
        ("constellation.groups.a.repeat_orbits=40", "constellation.groups.a.repeat_orbits"),
        ("launch.altitude_km=400 launch.delta_v_m_s=20", "launch.delta_v_m_s: 20 m/s cannot reach"),
        (
            "constellation.groups.a={launch:{altitude_km:400,delta_v_m_s:20},altitude_km:[600,700]}",
            "constellation.groups.a.launch.delta_v_m_s: 20 m/s cannot reach",
        ),
        ("constellation.plane_sizes=[2,1] constellation.per_plane=4", "constellation.per_plane"),
        ("constellation.plane_sizes=[2,1] constellation.per_plane=3", "constellation.per_plane"),
        ("constellation.groups.a={plane_sizes:[2,1],per_plane:4}", "constellation.groups.a.per_plane"),
    ],
)
def test_wrong_input_names_its_key(overrides, named, here):
    ended = run("optimize", *overrides.split())
    assert ended.status == 2
    assert named in ended.err


def test_plane_sizes_survive_a_round_trip_and_refuse_another_count():
    settings = Settings().replace({"constellation.plane_sizes": [3, 1]})
    assert Settings(**settings.as_dict()).constellation.satellites == 4
    with pytest.raises(InputError, match=r"constellation\.per_plane"):
        Settings(constellation={"plane_sizes": [3, 1], "per_plane": 4})


def test_a_fixed_fleet_is_shown_alone_beside_what_is_added_to_it(tmp_path):
    life = KEYS | {"window": {"hours": 8, "lifetime_days": 2, "test_days": 2}}
    evaluate(Settings(**life, constellation={"planes": 1, "per_plane": 2, "altitude_km": 800}), tmp_path)
    fleet = Settings(
        **life, fleet={"file": tmp_path / "design.tle"}, constellation={"planes": 1, "per_plane": 1}
    )
    added = optimize(fleet.replace({"steps": 2}))
    assert added.lifetime.fleet_alone == evaluate(fleet).verified
    assert "Existing fleet alone" in added._repr_html_()
