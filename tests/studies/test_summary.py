"""Summaries of folders whose figures are chosen here, and of a real sweep."""

import itertools
import json
import math
import re

import numpy as np
import pytest
from cli.command import result, rows, run, succeed
from scipy import stats

from orbitune.records import Verified
from orbitune.report import canvas
from orbitune.settings.root import Settings


def leave(folder, gap_min, changes, satellites=4, **fields):
    """A finished run."""
    verified = dict.fromkeys(Verified.model_fields, 0) | {"coverage_pct": 50, "mean_max_revisit_min": gap_min}
    stored = {
        "format_version": 1,
        "job": "optimize",
        "config": Settings().replace(changes).as_dict(),
        "metrics": {"verified": verified},
        "verified_loss": gap_min,
    }
    folder.mkdir(parents=True)
    (folder / "result.json").write_text(json.dumps(stored | fields))
    (folder / "elements.csv").write_text("name\n" + "satellite\n" * satellites)
    history = (
        f"evaluations,seconds,sampled_coverage_pct,sampled_mean_max_revisit_min\n0,0,9,99\n9,1,50,{gap_min}\n"
    )
    (folder / "history.csv").write_text(history)


def pattern(loss, wins):
    fields = {"name": "Walker 4/2/1", "elements": {}, "squeezed": False, "verified_loss": loss, "wins": wins}
    return {"best_symmetric_pattern": fields}


def interval(row, name):
    return [float(row[f"{name}{part}"]) for part in ("low", "high")]


def words(text):
    return " ".join(text.split())


def ranks(folder):
    return {row["folder"]: row["rank"] for row in rows(folder / "runs.csv")}


def test_seeds_are_pooled_by_what_else_varied(tmp_path):
    for method, gaps in {"ga": (10, 20, 60), "sa": (5, 7)}.items():
        for seed, gap in enumerate(gaps):
            leave(tmp_path / f"{method}{seed}", gap, {"method.name": method, "seed": seed})
    ended = succeed("summarize", str(tmp_path))
    spreads = {
        row["method.name"]: [
            float(row[f"verified_mean_max_revisit_min_{part}"]) for part in ("mean", "std", "min", "max")
        ]
        for row in rows(tmp_path / "summary.csv")
    }
    assert spreads["ga"] == pytest.approx([30, math.sqrt(700), 10, 60])
    assert spreads["sa"] == pytest.approx([6, math.sqrt(2), 5, 7])
    assert "Best run: sa0 (sa, seed 0)" in words(ended.out)
    assert "30.0 ± 26.5" in (tmp_path / "summary.html").read_text()
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("undrawn")
def test_losses_of_different_objectives_are_not_compared(tmp_path):
    leave(tmp_path / "short", 10, {"objective.revisit_weight": 1}, verified_loss=9.5)
    leave(tmp_path / "long", 90, {"objective.revisit_weight": 0}, verified_loss=-0.5)
    succeed("summarize", str(tmp_path))
    assert ranks(tmp_path) == {"short": "1", "long": "2"}


@pytest.mark.usefixtures("undrawn")
def test_a_sizing_that_missed_its_requirement_does_not_win_by_being_small(tmp_path):
    for name, satellites, meets in (("missed", 3, False), ("small", 5, True), ("large", 8, True)):
        sizing = {"chosen": {"meets": meets, "planes": 1, "per_plane": satellites}}
        leave(tmp_path / name, 90 / satellites, {"name": name}, satellites, job="size", sizing=sizing)
    leave(tmp_path / "small" / "designs" / "5x1", 1, {})
    succeed("summarize", str(tmp_path))
    assert ranks(tmp_path) == {"small": "1", "large": "2", "missed": "3"}


def test_runs_that_are_not_done_are_listed_and_left_out(tmp_path):
    for seed, fields in enumerate([{}, {"status": "failed", "error": "No room."}, {}]):
        leave(tmp_path / str(seed), 10 + seed, {"seed": seed}, **fields)
    (tmp_path / "2" / "result.json").write_text("{")
    ended = succeed("summarize", str(tmp_path))
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["done", "failed", "damaged"]
    assert rows(tmp_path / "summary.csv")[0]["verified_mean_max_revisit_min_mean"] == "10"
    assert "No room." in ended.out


def test_names_stay_text(tmp_path):
    for n, name in enumerate(["<script>alert(1)</script>", "=1+1", r"$\frac$ [bold]"]):
        leave(tmp_path / str(n), 10, {"name": name})
    ended = succeed("summarize", str(tmp_path))
    assert "<script>" not in (tmp_path / "summary.html").read_text()
    assert rows(tmp_path / "summary.csv")[1]["name"] == "'=1+1"
    assert "[bold]" in ended.out
    assert r"\$\textbackslash{}frac\$ {[}bold]" in (tmp_path / "comparison.tex").read_text()


@pytest.mark.parametrize("name", [".", "missing"])
def test_a_folder_without_runs_is_refused(tmp_path, name):
    ended = run("summarize", str(tmp_path / name))
    assert ended.status == 2
    assert str(tmp_path) in ended.err


def test_a_sweep_ends_with_its_summary(tmp_path):
    tiny = "constellation.planes=1", "targets.count=32", "window.lifetime_days=2", "report=false"
    succeed("evaluate", "-m", *tiny, "constellation.per_plane=1,2", f"hydra.sweep.dir={tmp_path}")
    table = rows(tmp_path / "summary.csv")
    assert [row["constellation.per_plane"] for row in table] == ["1", "2"]
    for job, row in enumerate(table):
        coverage_pct = result(tmp_path / str(job))["lifetime"]["verified"]["coverage_pct"]
        assert float(row["verified_coverage_pct_mean"]) == pytest.approx(coverage_pct)


@pytest.mark.usefixtures("undrawn")
def test_intervals_and_paired_differences_are_scipys(tmp_path):
    ga, sa = np.random.default_rng(0).normal([[30], [20]], 3, (2, 5))
    for method, losses in {"ga": ga[:4], "sa": sa}.items():
        for seed, loss in enumerate(losses):
            keys = {"method.name": method, "seed": seed}
            leave(tmp_path / f"{method}{seed}", loss, keys, **pattern(25, bool(loss >= 25)))
    leave(tmp_path / "again", sa[0], {"method.name": "sa"}, **pattern(25, False))  # is no sixth seed
    succeed("summarize", str(tmp_path))
    best, other, baseline = rows(tmp_path / "comparison.csv")
    assert [row["row"] for row in (best, other, baseline)] == ["sa", "ga", "Best symmetric pattern"]
    assert interval(best, "loss_") == pytest.approx(stats.ttest_1samp(sa, 0).confidence_interval())
    difference = stats.ttest_rel(ga[:4], sa[:4]).confidence_interval()
    assert interval(other, "less_best_") == pytest.approx(difference)
    assert interval(rows(tmp_path / "differences.csv")[0], "") == pytest.approx(difference)
    assert interval(best, "less_baseline_") == pytest.approx(
        stats.ttest_1samp(sa - 25, 0).confidence_interval()
    )
    assert (best["won"], other["lost"], baseline["loss_mean"]) == ("6", "4", "25")
    assert f"[}}{difference.low:.2f}, {difference.high:.2f}]" in (tmp_path / "comparison.tex").read_text()


def over_days(folder, gaps_min, changes):
    """A run with these mean longest gaps on its test days."""

    def metrics(gap_min):
        return dict.fromkeys(Verified.model_fields, 0) | {"mean_max_revisit_min": gap_min}

    days = [{"offset_days": day, "verified": metrics(gap)} for day, gap in enumerate(gaps_min)]
    life = {"days": 365, "verified": metrics(np.mean(gaps_min)), "windows": days}
    life["standard_error_min"] = stats.sem(gaps_min)
    leave(folder, np.mean(gaps_min), {"objective.revisit_weight": 1} | changes, lifetime=life)


@pytest.mark.usefixtures("undrawn")
def test_a_design_is_not_better_than_itself_on_other_test_days(tmp_path):
    gaps_min = np.random.default_rng(0).normal(50, 5, 256)
    for days, seed in itertools.product((32, 256), (1, 2)):
        over_days(tmp_path / f"{days}-{seed}", gaps_min[:days], {"window.test_days": days, "seed": seed})
    succeed("summarize", str(tmp_path))
    assert "is not statistically significant." in (tmp_path / "summary.html").read_text().partition("<nav")[0]
    assert interval(rows(tmp_path / "differences.csv")[0], "") == [0, 0]


@pytest.mark.usefixtures("undrawn")
def test_seeds_that_find_one_design_have_the_interval_of_their_test_days(tmp_path):
    random = np.random.default_rng(0)
    ga = random.normal(50, 5, 256)
    sa = ga + random.normal(0, 1, 256)
    for (method, gaps_min), seed in itertools.product({"ga": ga, "sa": sa}.items(), range(3)):
        over_days(tmp_path / f"{method}{seed}", gaps_min, {"method.name": method, "seed": seed})
    succeed("summarize", str(tmp_path))
    best, other = rows(tmp_path / "comparison.csv")
    for ours, test in (
        (interval(best, "loss_"), stats.ttest_1samp(ga, 0)),
        (interval(other, "less_best_"), stats.ttest_rel(ga, sa)),
    ):
        assert np.ptp(ours) == pytest.approx(np.ptp(test.confidence_interval()), rel=0.1)
    assert "is statistically significant" not in (tmp_path / "summary.html").read_text()


@pytest.mark.usefixtures("undrawn")
def test_a_summary_spares_the_users_files(tmp_path):
    leave(tmp_path / "run", 10, {})
    for name in ("runs.csv", "summary-2024.png"):
        (tmp_path / name).write_text("mine")
    assert (run("summarize", str(tmp_path)).status, (tmp_path / "runs.csv").read_text()) == (2, "mine")
    (tmp_path / "runs.csv").unlink()
    for _ in range(2):
        succeed("summarize", str(tmp_path))
    assert (tmp_path / "summary-2024.png").read_text() == "mine"


def test_each_problem_has_its_own_best_run_and_verdict(tmp_path):
    for name, planes, losses, baseline in (("easy", 9, (1, 2), 5), ("hard", 2, (60, 50), 40)):
        for method, loss in zip(("ga", "sa"), losses, strict=True):
            keys = {"name": name, "constellation.planes": planes, "method.name": method}
            leave(tmp_path / f"{name}-{method}", loss, keys, **pattern(baseline, loss > baseline))
    out = words(succeed("summarize", str(tmp_path)).out)
    assert ranks(tmp_path) == {"easy-ga": "1", "easy-sa": "2", "hard-ga": "2", "hard-sa": "1"}
    assert re.findall(r"Best run: (\S+)", out) == ["easy-ga", "hard-sa"]
    assert re.findall("easy|hard", out.partition("Every run is worse than the baseline")[0])[-1] == "hard"
    assert (tmp_path / "summary.html").read_text().count("Every run is worse than the baseline") == 1


@pytest.mark.usefixtures("undrawn")
def test_no_best_run_is_named_across_problems(tmp_path):
    for altitude in (500, 900):
        leave(tmp_path / str(altitude), 9000 / altitude, {"constellation.altitude_km": altitude})
    out = succeed("summarize", str(tmp_path)).out
    assert "Best" not in out
    assert "ranges from 10.0 min (900) to 18.0 min (500)" in words(out)
    assert "not ranked" in words(out)


@pytest.mark.usefixtures("undrawn")
def test_a_tuning_is_ranked_by_its_validation_days(tmp_path):
    for job, (tested, validated) in enumerate([(1, 4), (2, 3)]):
        leave(tmp_path / str(job), tested, {"descent.learning_rate": 1 + job}, validation_loss=validated)
    succeed("summarize", str(tmp_path))
    assert ranks(tmp_path) == {"0": "2", "1": "1"}


@pytest.mark.usefixtures("undrawn")
def test_the_search_is_charged_for_the_patterns_that_it_starts_from(tmp_path):
    timings = {"optimize_s": 2, "best_walker_s": 0.01, "baselines_s": 5}
    for method in ("ga", "search"):
        leave(tmp_path / method, 10, {"method.name": method}, timings=timings)
    succeed("summarize", str(tmp_path))
    assert [row["seconds"] for row in rows(tmp_path / "runs.csv")] == ["2", "7"]


@pytest.mark.usefixtures("undrawn")
def test_the_page_links_to_its_tables_and_to_each_report_that_exists(tmp_path):
    for seed, place in enumerate(["a #1", "b"]):
        leave(tmp_path / place, 10, {"seed": seed})
    (tmp_path / "a #1" / "report.html").touch()
    succeed("summarize", str(tmp_path))
    links = set(re.findall('href="([^#].*?)"', (tmp_path / "summary.html").read_text()))
    tables = {path.name for pattern in ("*.csv", "*.tex") for path in tmp_path.glob(pattern)}
    assert links == {"./a%20%231/report.html", *tables}


@pytest.mark.usefixtures("undrawn")
def test_the_page_opens_with_each_problems_best_row_and_how_sure_that_is(tmp_path):
    losses = {(2, "ga"): (10, 11, 12), (2, "sa"): (20, 21.1, 22), (3, "ga"): (5, 9, 7), (3, "sa"): (8, 4, 6)}
    for (planes, method), each in losses.items():
        for seed, loss in enumerate(each):
            keys = {"constellation.planes": planes, "method.name": method, "seed": seed}
            leave(tmp_path / f"{planes}{method}{seed}", loss, keys)
    succeed("summarize", str(tmp_path))
    verdict = (tmp_path / "summary.html").read_text().partition('class="verdict')[2].partition("<nav")[0]
    assert "Best configuration: ga. Its lead over sa is statistically significant." in verdict
    assert "Best configuration: sa. Its lead over ga is not statistically significant." in verdict


@pytest.mark.usefixtures("undrawn")
def test_runs_that_keep_their_distance_count_beside_one_that_does_not(tmp_path):
    for seed in range(4):
        separation = {"min_distance_km": 10, "is_kept": seed > 0}
        leave(tmp_path / str(seed), 10, {"seed": seed}, separation=separation)
    succeed("summarize", str(tmp_path))
    assert rows(tmp_path / "comparison.csv")[0]["met"] == "0.75"
    assert rows(tmp_path / "summary.csv")[0]["meets_requirement_mean"] == "0.75"


@pytest.mark.usefixtures("undrawn")
def test_a_narrow_terminal_loses_no_row_label(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    for method, seed in itertools.product(("ga", "gradient"), (0, 1)):
        keys = {"method.name": method, "seed": seed}
        leave(tmp_path / f"{method}{seed}", 1 + seed * len(method), keys, **pattern(0.5, True))
    table = succeed("summarize", str(tmp_path)).out.partition("Comparison")[2]
    assert re.search(r"^gradient +2 +5\.000", table, re.M)


def test_a_folder_of_damaged_runs_alone_is_summarized(tmp_path):
    (tmp_path / "0").mkdir()
    (tmp_path / "0" / "result.json").write_text("{")
    succeed("summarize", str(tmp_path))
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["damaged"]


TOPK = {"_target_": "idea.topk"}
SGD = {"_target_": "torch.optim.SGD"}


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    ("key", "choices"),
    [
        ("relaxations.maximum", {"logsumexp": "logsumexp", "idea.topk": TOPK}),
        (
            "relaxations.maximum",
            {"p_norm": "p_norm", "idea.topk, k=3": TOPK | {"k": 3}, "idea.topk, k=5": TOPK | {"k": 5}},
        ),
        (
            "optimizer",
            {
                "AdamW": {},
                "SGD, momentum=0": SGD | {"momentum": 0},
                "SGD, momentum=0.9": SGD | {"momentum": 0.9},
            },
        ),
        (
            "scheduler",
            {"no scheduler": {}, "StepLR": {"_target_": "torch.optim.lr_scheduler.StepLR", "step_size": 9}},
        ),
        (
            "terms",
            {
                "no terms.a": {},
                "idea.topk, weight=1": {"a": TOPK | {"weight": 1}},
                "idea.topk, weight=2": {"a": TOPK | {"weight": 2}},
            },
        ),
        ("method", {"ga": {"name": "ga"}, "topk, k=1": TOPK | {"k": 1}, "topk, k=2": TOPK | {"k": 2}}),
        (
            "optimizer",
            {"AdamW": {}, "a.Own(lr=1)": {"_target_": "stored:a.Own(lr=1) #0123456789ab code=0123456789ab"}},
        ),
    ],
)
def test_rows_are_named_after_their_code_and_its_arguments(key, choices, tmp_path):
    for n, choice in enumerate(choices.values()):
        leave(tmp_path / str(n), 10 + n, {key: choice})
    succeed("summarize", str(tmp_path))
    assert [row["row"] for row in rows(tmp_path / "comparison.csv")] == list(choices)
    assert "null" not in (tmp_path / "comparison.tex").read_text() + (tmp_path / "summary.csv").read_text()


@pytest.fixture
def panels(monkeypatch):
    """The axes of each picture, by the name of its file."""
    found = {}
    monkeypatch.setattr(canvas, "save", lambda figure, path, *_: found.update({path.name: figure.axes}))
    return found


def test_the_plots_have_the_tables_means_and_intervals(tmp_path, panels):
    """By their medians, sa would be far ahead."""
    sa, ga = [10] * 13 + [40] * 12, np.linspace(24, 26, 25)
    for method, gaps in {"sa": sa, "ga": ga}.items():
        for seed, gap in enumerate(gaps):
            leave(tmp_path / f"{method}{seed}", gap, {"method.name": method, "seed": seed})
    succeed("summarize", str(tmp_path))
    losses, differences = panels["summary-losses.png"]
    tests = stats.ttest_1samp(sa, 0), stats.ttest_1samp(ga, 0), stats.ttest_rel(ga, sa)
    for line, mean, test in zip([*losses.lines, differences.lines[0]], (24.4, 25, 0.6), tests, strict=True):
        assert line.get_xdata() == pytest.approx([mean, *test.confidence_interval()])
    gaps = panels["summary.png"][-1]
    assert [line.get_ydata()[-1] for line in gaps.lines] == pytest.approx([25, 24.4])
    x, y = gaps.collections[1].get_paths()[0].vertices.T
    assert np.unique(y[x == x.max()]) == pytest.approx(tests[0].confidence_interval())


def test_sampled_and_verified_curves_never_share_a_panel(tmp_path, panels):
    for method, kind in {"ga": "sampled", "search": "verified"}.items():
        leave(tmp_path / method, 10, {"method.name": method})
        header = f"evaluations,design_loss,{kind}_coverage_pct,{kind}_mean_max_revisit_min"
        (tmp_path / method / "history.csv").write_text(f"{header}\n1,9,9,99\n9,1,50,10\n")
    succeed("summarize", str(tmp_path))
    assert [axes.get_ylabel() for axes in panels["summary.png"]] == ["Loss"]


def test_sampled_curves_are_not_drawn_against_a_verified_baseline(tmp_path, panels):
    verified = dict.fromkeys(Verified.model_fields, 0) | {"mean_max_revisit_min": 7}
    life = {"days": 365, "verified": verified, "best_symmetric": verified}
    leave(
        tmp_path / "ga", 10, {"method.name": "ga"}, lifetime=life | {"standard_error_min": 0, "windows": []}
    )
    succeed("summarize", str(tmp_path))
    assert [line.get_ydata()[-1] for line in panels["summary.png"][-1].lines] == [10]


@pytest.mark.usefixtures("undrawn")
def test_many_runs_that_failed_alike_take_one_line(tmp_path):
    for seed in range(8):
        leave(tmp_path / str(seed), 10, {"seed": seed}, status="failed", error="Full.")
    out = " ".join(succeed("summarize", str(tmp_path)).out.split())
    assert "Failed: run 0 (seed 0), 1 (seed 1), 2 (seed 2) and 5 more. Full." in out


def test_runs_with_different_losses_are_compared_with_the_best_of_their_patterns(tmp_path):
    for weight, gap_min, patterns_gap_min in ((0.1, 40, 39), (0.0, 120, 190)):
        verified = dict.fromkeys(Verified.model_fields, 0) | {"coverage_pct": 50}
        baseline = {"verified": verified | {"mean_max_revisit_min": patterns_gap_min}}
        changes = {"objective.revisit_weight": weight}
        leave(tmp_path / str(weight), gap_min, changes, best_symmetric=baseline, **pattern(0, wins=False))
    assert "Every run is worse than the baseline" in words("".join(succeed("summarize", str(tmp_path))[1:]))
    assert float(rows(tmp_path / "comparison.csv")[-1]["loss_mean"]) == pytest.approx(0.1 * 39 - 0.5)
