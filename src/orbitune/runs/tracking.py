"""A job as a Weights & Biases run."""

import logging
import netrc
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from orbitune.arrays import Rows
from orbitune.result import Result
from orbitune.runs.store import DESIGN_FILES
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_CONNECT_S = 20.0


class Tracker:
    """Never prompts: without a login or a connection, the run is kept in the folder."""

    def __init__(self, settings: Settings, job: str, folder: Path) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        os.environ.setdefault("WANDB_SILENT", "true")
        import wandb

        self._wandb, self._folder, self._sent = wandb, folder, 0
        chosen = settings.logger
        mode: Any = "offline" if chosen.offline else os.environ.get("WANDB_MODE") or "online"
        options: dict[str, Any] = {
            **chosen.model_dump(include={"project", "entity", "group"}),
            "name": f"{settings.name}-{folder.name}",
            "job_type": job,
            "dir": folder,
            "config": settings.as_dict(),
            "reinit": "create_new",
            "settings": {
                "console": "off",
                "init_timeout": _CONNECT_S,
                "x_disable_stats": True,
                "x_disable_meta": True,
            },
        }
        reason = "" if mode != "online" or _has_login() else "has no login, so it "
        try:
            self._run = wandb.init(mode="offline" if reason else mode, **options)
        except wandb.errors.Error as error:
            reason = f"could not start ({error}), so it "
            wandb.teardown()
            self._run = wandb.init(mode="offline", **options)
        if reason or mode == "offline":
            log.info(
                "W&B %sis offline. Upload the run with `wandb sync %s`.", reason, Path(self._run.dir).parent
            )

    def log_rows(self, rows: Rows) -> None:
        """Send those that are new."""
        for row in rows[self._sent :]:
            self._run.log(dict(row), step=int(row["step"]))
        self._sent = len(rows)

    def finish(self, result: Result | None) -> None:
        try:
            if result is not None:
                self._log_result(result)
        finally:
            self._run.finish(exit_code=int(result is None or result.status != "done"))
            self._wandb.teardown()  # completes the offline file now, though this worker may live on

    def _log_result(self, result: Result) -> None:
        kept = {"status", "error", "metrics", "initial", "best_walker", "verified_loss", "timings"}
        self._run.summary.update(dotted(result.model_dump(mode="json", include=kept, exclude_none=True)))
        figures = sorted((self._folder / "figures").glob("*.png"))
        media: dict[str, Any] = {f"figures/{path.stem}": self._wandb.Image(str(path)) for path in figures}
        if result.satellites:
            rows = [list(row) for row in zip(*result.elements.values(), strict=True)]
            media["elements"] = self._wandb.Table(columns=list(result.elements), data=rows)
            design = self._wandb.Artifact("design", type="design")
            for name in DESIGN_FILES:  # not copied to W&B's own folder, where they would pile up
                design.add_file(str(self._folder / name), policy="immutable", skip_cache=True)
            self._run.log_artifact(design)
        self._run.log(media)


def _has_login() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    server = os.environ.get("WANDB_BASE_URL", "api.wandb.ai").split("//")[-1].split("/")[0]
    with suppress(OSError, netrc.NetrcParseError):
        return server in netrc.netrc(os.environ.get("NETRC")).hosts
    return False
