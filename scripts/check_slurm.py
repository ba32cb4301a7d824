"""Check sweeps on a real SLURM of one node: a sweep with a failing job, a cancelled job, and a requeue.

    sudo apt-get install slurmctld slurmd slurm-client iproute2
    sudo .venv/bin/python scripts/check_slurm.py

The node has no authentication, so it runs in a network namespace of its own that has loopback alone. It has
its own process namespace too, so nothing that it starts outlives the script. This takes some minutes, as
SLURM lets a job run out of time and then holds it for two more. It is not a part of the tests.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

INSIDE = "--inside"
LONGEST_WAIT_S = 900
PROBLEM = (
    *("constellation.planes=2", "constellation.per_plane=2", "targets.count=64", "window.hours=3"),
    *("report=false", "trainer.threads=1"),
)
SLURM = ("hydra/launcher=slurm_cpu", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=1")
NO_ACCOUNTING = "This cluster has no accounting"
CONFIG = """\
ClusterName=check
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=all Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""
# It waits in its first attempt, once it has a checkpoint. `attempts` notes what each attempt has evaluated.
METHOD = """\
import os, time
from orbitune.optimization import black_box

def patient(task):
    attempt, measure = os.environ.get("SLURM_RESTART_COUNT", "0"), black_box.sampled_loss

    def noted(*arguments):
        with open("attempts", "a") as file:
            file.write(attempt)
        return measure(*arguments)

    black_box.sampled_loss = noted
    while True:
        task.loss(task.random.random((10, len(task.start))))
        while attempt == "0" and "SLURM_JOB_ID" in os.environ:
            time.sleep(1)
"""


def require(holds: object, claim: str, evidence: object = "") -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}\n{evidence}")
    print(f"ok: {claim}", flush=True)


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + LONGEST_WAIT_S
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: waited {LONGEST_WAIT_S} s for {what}.")
        time.sleep(0.5)


def start_node(folder: Path) -> None:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("This network namespace has more than loopback, so SLURM is not started.")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # With 127.0.0.1 alone, getaddrinfo takes the machine to have no IPv4.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    config = folder / "slurm.conf"
    config.write_text(CONFIG.format(host=socket.gethostname().partition(".")[0], folder=folder))
    os.environ["SLURM_CONF"] = str(config)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    for daemon in ("slurmctld", "slurmd"):
        with (folder / f"{daemon}.log").open("w") as log:
            subprocess.Popen([daemon, "-D"], stdout=log, stderr=log)
    wait_for(lambda: output("sinfo", "-h", "-o", "%T") == "idle", "the node")
    print(output("sinfo", "--version"), flush=True)


def started(folder: str, *overrides: str) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "orbitune", "optimize", "-m", *PROBLEM, *overrides]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([*command, f"hydra.sweep.dir={folder}"], **streams)


def ended(sweep: subprocess.Popen[str]) -> tuple[int, str]:
    said, _ = sweep.communicate(timeout=LONGEST_WAIT_S)
    return sweep.returncode, said


def result(job: str) -> dict:
    return json.loads(Path(job, "result.json").read_bytes())


def same_design(one: str, other: str) -> bool:
    return Path(one, "design.tle").read_bytes() == Path(other, "design.tle").read_bytes()


def check_sweep() -> None:
    jobs = "steps=20", "method.evaluations=40", "method=gradient,ga", "seed=1,-1"
    ended(started("serial", *jobs))
    status, said = ended(started("sweep", *jobs, *SLURM))
    statuses = [result(f"sweep/{job}")["status"] for job in range(4)]
    require(statuses == ["done", "failed"] * 2, "a failing job leaves the others to finish", said)
    require(status == 2 and "seed: must be greater" in said, "the sweep gives its reason, and status 2", said)
    require(all(same_design(f"sweep/{n}", f"serial/{n}") for n in (0, 2)), "designs equal a serial sweep's")
    require(len(list(Path("sweep/.baselines").glob("*.json"))) == 1, "the jobs share their baselines")
    require(Path("sweep/summary.html").exists(), "the sweep is summarized")
    require(said.count(NO_ACCOUNTING) == said.count("sacct") == 1, "no accounting is mentioned once", said)


def check_cancelled() -> None:
    jobs = "method=sa", "method.evaluations=20000,40", *SLURM
    sweep = started("cancelled", *jobs)
    wait_for(Path("cancelled/0/checkpoints/fitness.json").exists, "the job's checkpoint")
    (job,) = (each for each in output("squeue", "-hr", "-o", "%i").split() if each.endswith("_0"))
    subprocess.run(["scancel", job], check=True)
    status, said = ended(sweep)
    require(
        status == 1 and f"{job} was cancelled" in said, "a cancelled job is reported, with status 1", said
    )
    require(result("cancelled/1")["status"] == "done", "the other job finishes", said)
    journal = Path("cancelled/0/checkpoints/fitness.json")
    before = json.loads(journal.read_bytes())["evaluations"]
    status, said = ended(started("cancelled", *jobs))
    after = json.loads(journal.read_bytes())["evaluations"]
    is_continued = status == 0 and len(before) < len(after) and after[: len(before)] == before
    require(is_continued, "the same command takes it on from its checkpoint", said)


def check_requeue() -> None:
    Path("mine.py").write_text(METHOD)
    job = "method._target_=mine.patient", "method.evaluations=30"
    limit = "hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=30"
    status, said = ended(started("requeued", *job, *SLURM, *limit))
    require(status == 0, "a job that runs out of time is requeued, and finishes", said)
    attempts = Path("attempts").read_text()
    require(attempts == "0" * 10 + "1" * 20, "it repeats no evaluation", attempts)
    ended(started("whole", *job))
    require(same_design("requeued/0", "whole/0"), "its design equals an uninterrupted run's")


def main() -> None:
    if sys.argv[1:] != [INSIDE]:
        if missing := [
            name for name in ("slurmctld", "slurmd", "sbatch", "ip", "unshare") if not shutil.which(name)
        ]:
            sys.exit(f"{missing[0]} is not on the path.\n\n{__doc__}")
        namespaces = "unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"
        os.execvp("unshare", [*namespaces, sys.executable, __file__, INSIDE])
    folder = Path(tempfile.mkdtemp(prefix="orbitune-slurm-"))
    print(f"Working in {folder}, which is kept if a check fails.", flush=True)
    os.chdir(folder)
    start_node(folder)
    for check in (check_sweep, check_cancelled, check_requeue):
        check()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
