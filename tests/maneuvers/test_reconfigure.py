"""`orbitune reconfigure`, as a user runs it."""

import math
import re
import shutil
import signal
from contextlib import chdir
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from cli.command import result, rows, run, succeed
from cli.test_docs import ROOT, commands
from lightning.pytorch import Callback
from maneuvers.integration import flown, misses, records, state_at
from metrics.scenes import orbit, tle_file
from rich.console import Console

import orbitune
from orbitune.errors import Interrupted, handled_by
from orbitune.report.summary import print_result
from orbitune.runs import reconfigure

EXAMPLES = ROOT / "docs" / "examples"
SMALL = ("targets.count=32", "window.hours=12", "window.lifetime_days=2", "trainer.threads=1")
FLEET = (f"fleet.file={EXAMPLES / 'fleet.tle'}", *SMALL, "report=false", "hydra.run.dir=run")


def settings_for(**changes):
    keys = {"design": EXAMPLES / "fleet.tle", "steps": 12, "report": False, "trainer": {"threads": 1}}
    keys |= {"targets": {"count": 16}, "window": {"hours": 6, "lifetime_days": 1}}
    return orbitune.Settings(**keys, maneuver={"delta_v_m_s": 30, "days": 5}).replace(changes)


@pytest.fixture(scope="module")
def mended(tmp_path_factory):
    """The folder of the worked example, with few steps."""
    here = tmp_path_factory.mktemp("example")
    shutil.copytree(EXAMPLES, here / "docs" / "examples")
    (arguments,) = commands(ROOT / "docs" / "reconfigure.md")
    with chdir(here):
        assert "No maneuver" in succeed(*arguments, *SMALL, "steps=24").out
    return here / "outputs" / "mended"


def test_the_worked_example_beats_doing_nothing_on_the_test_days(mended):
    found = orbitune.load_result(mended)
    life = found.lifetime
    assert found.verified_loss < found.maneuvers.initial_loss
    assert life.verified.mean_max_revisit_min < life.initial.mean_max_revisit_min
    assert found.initial
    assert all(window.initial for window in life.windows)
    given = records((EXAMPLES / "walker.tle").read_text())
    assert [each.catalog_number for each in found.satellites] == list(given)[1:]
    assert (found.satellites[0].name, found.maneuvers.failed) == ("ORBITUNE P1-S2", ("ORBITUNE P1-S1",))
    assert {each.mean_motion_rev_day for each in found.satellites} == {15.05490646}
    assert ">Burns</h2>" in (mended / "report.html").read_text("utf-8")


def test_by_default_a_satellite_keeps_its_height_and_burns_only_for_a_clear_gain(mended):
    moves = orbitune.load_result(mended).moves
    assert 0 < len(moves) < 23
    assert max(abs(move.height_change_km) for move in moves) < 1e-6


def test_a_folder_that_allowed_any_height_does_not_hand_that_on(here):
    shutil.copytree(ROOT / "tests/runs/stored/v3/finished", "old")
    succeed("reconfigure", "design=old", "maneuver.delta_v_m_s=0", "report=false", "hydra.run.dir=run")
    assert result("run")["config"]["maneuver"]["max_height_change_km"] == 0


@pytest.mark.parametrize("lifetime_days", [0, 20])
@pytest.mark.usefixtures("undrawn")
def test_free_flight_is_shown_for_doing_nothing_too(lifetime_days, tmp_path, capsys):
    cluster = [replace(orbit(450, 450, 97.5, anomaly_deg=n), bstar=n * 4e-4) for n in range(3)]
    keys = {"design": tle_file(tmp_path / "cluster.tle", cluster), "steps": 3, "targets.count": 32}
    settings = settings_for(**keys, window={"hours": 12, "lifetime_days": lifetime_days, "test_days": 4})
    found = orbitune.reconfigure(settings.replace({"report": bool(lifetime_days)}), tmp_path / "run")
    unmoved = orbitune.reconfigure(settings.replace({"maneuver.delta_v_m_s": 0}))
    expected = [unmoved.lifetime.free_flight] if lifetime_days else [day.verified for day in unmoved.later]
    flights = orbitune.load_result(tmp_path / "run").maneuvers.free_flight
    for flight, metrics in zip(flights, expected, strict=True):
        assert dict(flight.initial) == pytest.approx(dict(metrics))
        assert flight.planned != flight.initial
    print_result(Console(), found)
    gaps = [f"{metrics.mean_max_revisit_min:.1f}" for metrics in (flights[0].planned, flights[0].initial)]
    assert re.search(
        rf"Without station keeping.*\n.*\nMean maximum revisit time \(min\) +{' +'.join(gaps)}",
        capsys.readouterr().out,
    )
    if lifetime_days:
        page = (tmp_path / "run/report.html").read_text("utf-8")
        assert re.search(rf"Without station keeping</h3>.*No maneuver.*{gaps[1]}.*</table>", page, re.DOTALL)


def test_the_listed_burns_keep_the_budget_and_arrive_as_promised(mended):
    burns = {}
    for row in rows(mended / "maneuvers.csv"):
        burn = datetime.fromisoformat(row["time_utc"]), float(row["delta_v_m_s"]), row["direction"]
        burns.setdefault(int(row["catalog_number"]), []).append(burn)
    costs = {number: sum(size for _, size, _ in own) for number, own in burns.items()}
    dearest = max(costs, key=costs.get)
    assert 0 < costs[dearest] <= 20
    old, new = (
        records(path.read_text())[dearest] for path in (EXAMPLES / "walker.tle", mended / "design.tle")
    )
    start, arrival = datetime.fromisoformat("2024-01-01T00:00Z"), datetime.fromisoformat("2024-01-31T00:00Z")
    promised = state_at(new, arrival)
    assert max(misses(flown(old, start, burns[dearest], arrival), promised)[:2]) < 1
    assert misses(state_at(old, arrival), promised)[0] > 5


@pytest.mark.usefixtures("undrawn")
def test_a_fleet_is_turned_to_a_region_and_other_commands_open_the_folder(here):
    succeed(
        *("reconfigure", *FLEET, "targets.name=Brazil", "steps=20", "window.start=2026-01-02"),
        *("maneuver.delta_v_m_s=40", "maneuver.failed=*P3-S2"),
    )
    planned = result("run")
    assert planned["verified_loss"] < planned["maneuvers"]["initial_loss"]
    succeed("evaluate", "design=run", "report=false", "hydra.run.dir=again")
    again = result("again")
    assert (again["fixed_satellites"], again["window_start"]) == (0, "2026-02-01T00:00:00Z")
    assert again["lifetime"]["verified"] == pytest.approx(planned["lifetime"]["verified"], rel=1e-6)
    assert "Best run: " in succeed("summarize", "run").out
    assert "maneuver.delta_v_m_s" in run("reconfigure", "design=run").err


def test_a_cluster_ends_no_worse_than_evenly_spaced(tmp_path):
    def ring(step_deg):
        satellites = [orbit(520, 520, 97.5, anomaly_deg=step_deg * n) for n in range(4)]
        keys = {"design": tle_file(tmp_path / f"{step_deg}.tle", satellites), "steps": 3}
        keys |= {"targets": {"name": "Australia", "count": 24}, "sensor.max_off_nadir_deg": 45}
        return settings_for(**keys, window={"hours": 24, "lifetime_days": 60, "test_days": 32})

    found = orbitune.reconfigure(ring(0.5).replace({"maneuver.days": 30}))
    even = orbitune.evaluate(ring(90).replace({"window.start": found.window_start.isoformat()}))
    # The two rings differ by a turn along the track, which changes each day's gaps and not their mean.
    noise_min = 3 * math.hypot(found.lifetime.standard_error_min, even.lifetime.standard_error_min)
    assert found.verified.mean_max_revisit_min < even.verified.mean_max_revisit_min + noise_min
    assert found.lifetime.initial.mean_max_revisit_min > even.verified.mean_max_revisit_min + noise_min


def test_the_drift_after_the_arrival_is_that_of_an_independent_flight(tmp_path):
    """On such an orbit, a satellite that is only aimed to arrive strays by tens of degrees."""
    pair = [orbit(600, 870, 175, anomaly_deg=each) for each in (0, 1)]
    keys = {"design": tle_file(tmp_path / "pair.tle", pair), "window.lifetime_days": 0}
    found = orbitune.reconfigure(
        settings_for(**keys, targets={"count": 16, "latitude_deg": [-5, 5]}), tmp_path / "run"
    )
    plan, move = found.maneuvers, max(found.moves, key=lambda each: each.delta_v_m_s)
    old, new = (
        records(path.read_text())[move.catalog_number]
        for path in (keys["design"], tmp_path / "run/design.tle")
    )
    burns = [(each.time, each.delta_v_m_s, each.direction) for each in move.burns]
    later = plan.arrival + timedelta(days=60)
    got, promised = flown(old, plan.start, burns, later)[:3], state_at(new, later)[:3]
    apart_deg = np.degrees(np.arccos(got @ promised / np.linalg.norm(got) / np.linalg.norm(promised)))
    assert apart_deg == pytest.approx(abs(move.later_miss_deg), abs=0.2)
    assert apart_deg < 1


def test_a_budget_of_zero_moves_nothing(here):
    assert "budget is zero" in succeed("reconfigure", *FLEET, "maneuver.delta_v_m_s=0").out
    found = result("run")
    assert not rows("run/maneuvers.csv")
    assert (found["metrics"], found["lifetime"]["verified"]) == (
        found["initial"],
        found["lifetime"]["initial"],
    )
    old, new = (records(path.read_text()) for path in (EXAMPLES / "fleet.tle", Path("run/design.tle")))
    later = datetime.fromisoformat("2026-03-01")
    assert all(max(misses(state_at(old[n], later), state_at(new[n], later))[:3]) < 1e-3 for n in old)


def test_a_gain_that_is_not_clear_is_not_worth_a_burn():
    found = orbitune.reconfigure(settings_for(**{"maneuver.delta_v_m_s": 0.002}))
    assert found.gradient_steps == 12
    assert (found.maneuvers.moves, found.verified_loss) == ((), found.maneuvers.initial_loss)


def test_burns_that_would_miss_their_orbits_are_refused(monkeypatch):
    monkeypatch.setattr("orbitune.maneuvers.burns.TOLERANCE_DEG", 0.0)
    with pytest.raises(orbitune.InputError, match="too small to target the burns"):
        orbitune.reconfigure(settings_for(**{"window.lifetime_days": 0, "targets.count": 64}))


def test_a_users_term_steers_the_burns():
    def low(orbits):
        return orbits.elements.semi_major_km.mean(-1) - 6900

    found = orbitune.reconfigure(
        settings_for(**{"steps": 30, "maneuver.max_height_change_km": None}), terms={"low": low}
    )
    assert found.lifetime.verified.low < found.lifetime.initial.low - 20
    assert all(move.height_change_km < -20 for move in found.maneuvers.moves)


def test_an_interrupted_run_goes_on_to_the_same_plan(here):
    class Stop(Callback):
        def on_train_batch_start(self, trainer, *_):
            if trainer.global_step == 9:
                signal.raise_signal(signal.SIGTERM)

    settings = settings_for(**{"trainer.checkpoint_steps": 4, "window.lifetime_days": 0, "targets.count": 64})
    with pytest.raises(Interrupted):
        orbitune.reconfigure(settings, "run", callbacks=[Stop()])
    assert result("run")["status"] == "interrupted"
    resumed, whole = orbitune.reconfigure(settings, "run"), orbitune.reconfigure(settings)
    assert resumed.maneuvers.moves
    assert resumed.maneuvers == whole.maneuvers


@pytest.mark.parametrize("during", ["plan_maneuvers", "Assessment"])
def test_a_run_stopped_during_verification_keeps_its_plan(during, here, monkeypatch):
    work = getattr(reconfigure, during)

    def stopped(*arguments, **keys):
        signal.raise_signal(signal.SIGINT)
        return work(*arguments, **keys)

    settings = settings_for(**{"window.lifetime_days": 0, "targets.count": 64})
    with monkeypatch.context() as patch:
        patch.setattr(reconfigure, during, stopped)
        # A shell has a job in the background ignore the signal.
        with handled_by(signal.default_int_handler), pytest.raises(KeyboardInterrupt):
            orbitune.reconfigure(settings, "run")
    kept = orbitune.load_result("run")
    files = {name: (here / "run" / name).read_bytes() for name in ("design.tle", "maneuvers.csv")}
    resumed = orbitune.reconfigure(settings, "run")
    assert (kept.status, resumed.status) == ("interrupted", "done")
    assert kept.maneuvers.moves == resumed.maneuvers.moves != ()
    assert files == {name: (here / "run" / name).read_bytes() for name in files}


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (["maneuver.delta_v_m_s=-1"], "maneuver.delta_v_m_s"),
        (["maneuver.delta_v_m_s=null"], "maneuver.delta_v_m_s"),
        (["maneuver.days=-3"], "maneuver.days"),
        (["fleet.file=null"], "fleet.file"),
        (["maneuver.failed=*"], "maneuver.failed"),
        (["maneuver.failed=NO SUCH (1)"], "maneuver.failed"),
        (["maneuver.failed=*S1", "maneuver.fixed=*S2"], "maneuver.fixed"),
        (["fleet.station_keeping=false"], "fleet.station_keeping"),
        ([f"design={EXAMPLES / 'fleet.tle'}"], "fleet.file"),
        (["method=ga"], "method"),
    ],
)
def test_wrong_input_is_refused_by_its_key(arguments, key, here):
    ended = run("reconfigure", *FLEET, "maneuver.delta_v_m_s=10", *arguments)
    assert ended.status == 2
    assert f"{key}: " in ended.err
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("size_km", "eccentricity", "fault"),
    [(26560, 0.001, "period"), (7500, 0.05, "eccentricity"), (6650, 0.015, "perigee")],
)
def test_an_orbit_that_the_model_does_not_suit_is_refused(size_km, eccentricity, fault, here):
    Path("odd.csv").write_text(
        "name,semi_major_km,eccentricity,inclination_deg,raan_deg,arg_perigee_deg,mean_anomaly_deg\n"
        f"ODD,{size_km},{eccentricity},55,0,0,0\nPLAIN,7000,0.001,55,0,0,0\n"
    )
    with pytest.raises(orbitune.InputError, match=f"^design: .*{fault}.*: ODD. .*maneuver.fixed"):
        orbitune.reconfigure(settings_for(design="odd.csv"))
