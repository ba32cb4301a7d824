"""Names and paths arrive as the shell passed them, with no quoting for Hydra."""

import shlex

import pytest
import yaml
from cli.command import TINY, result, rows, succeed

pytestmark = pytest.mark.usefixtures("undrawn")
ONE_WINDOW = (*TINY, "window.lifetime_days=0")
POINTS = (*ONE_WINDOW, "targets.count=null", "targets=points")


@pytest.mark.parametrize(
    "name", ["São Paulo", "cities (2)", "sites [final], l'été", 'a=b "c" {d} ${e}', "007"]
)
def test_a_file_and_a_folder_may_have_any_name(name, here):
    (here / f"{name}.csv").write_text("name,lat,lon\nQuito,0,-78\n")
    folder = name.replace("$", "")  # in a name that does not exist yet, ${...} is an interpolation
    succeed("evaluate", *POINTS, f"targets.file={name}.csv", f"hydra.run.dir={folder}")
    assert [row["name"] for row in rows(here / folder / "targets.csv")] == ["Quito"]
    succeed("evaluate", f"design={folder}", "report=false", "hydra.run.dir=again")
    assert result("again")["metrics"] == result(folder)["metrics"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Côte d'Ivoire", "Côte d'Ivoire"),
        ("Korea, Republic of", "Korea, Republic of"),
        ("Chile,Côte d'Ivoire", ["Chile", "Côte d'Ivoire"]),
        ("[New Zealand, Côte d'Ivoire]", ["New Zealand", "Côte d'Ivoire"]),
        ("'New Zealand'", "New Zealand"),
        ("NO", "NO"),
    ],
)
def test_names_of_countries(typed, meant):
    ended = succeed("evaluate", "targets=region", f"targets.name={typed}", "--cfg", "job")
    assert yaml.safe_load(ended.out)["targets"]["name"] == meant


def test_a_sweep_over_files_records_a_command_for_each_job(here):
    for name in ("l'été (1)", "São Paulo, SP"):
        (here / f"{name}.csv").write_text(f'name,lat,lon\n"{name}",0,-78\n', encoding="utf-8")
    files = "targets.file=l'été (1).csv,São Paulo, SP.csv"
    succeed("evaluate", "-m", *POINTS, files, "hydra.sweep.dir=Zoë's sweep [1]")
    jobs = [here / "Zoë's sweep [1]" / job for job in "01"]
    assert [rows(job / "targets.csv")[0]["name"] for job in jobs] == ["l'été (1)", "São Paulo, SP"]
    succeed(*shlex.split(result(jobs[0])["command"])[1:], "hydra.run.dir=again")
    assert rows("again/targets.csv") == rows(jobs[0] / "targets.csv")


def test_none_is_null_on_the_command_line_and_in_a_config(here):
    (here / "experiment").mkdir()
    (here / "experiment" / "mine.yaml").write_text(
        "sensor: {swath_km: 500, max_range_km: None}\ntargets: {sites: [[None, 45, 7]], sheet: 'None'}\n"
    )
    typed = "sensor.swath_km=None", "targets.name=None", "name=None of (None)", "logger.group='None'"
    arguments = "--config-dir", ".", "experiment=mine", *typed, "+terms.a={b:None,c:[None,'None']}"
    config = yaml.safe_load(succeed("optimize", *arguments, "--cfg", "job").out)
    assert (
        config["sensor"]["swath_km"] is config["sensor"]["max_range_km"] is config["targets"]["name"] is None
    )
    assert (
        config["targets"]["sites"][0][0] == config["targets"]["sheet"] == config["logger"]["group"] == "None"
    )
    assert (config["name"], config["terms"]["a"]) == ("None of (None)", {"b": None, "c": [None, "None"]})


def test_a_sweeps_none_is_null_and_its_commands_have_no_needless_quotes(here):
    succeed(
        "evaluate",
        "-m",
        *ONE_WINDOW,
        "targets.name=Mali",
        "sensor.swath_km=None,2000",
        "hydra.sweep.dir=sweep",
    )
    assert [result(f"sweep/{job}")["config"]["sensor"].get("swath_km") for job in "01"] == [None, 2000]
    assert " targets.name=Mali" in result("sweep/1")["command"]
