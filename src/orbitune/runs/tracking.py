"""A job as a Weights & Biases run."""

import logging
import netrc
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from orbitune.arrays import Rows
from orbitune.errors import InputError
from orbitune.result import Result
from orbitune.runs.store import DESIGN_FILES
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_CONNECT_S, _UPLOAD_S = 20.0, 120.0
_OPTIONS = {
    "console": "off",
    "silent": True,
    "init_timeout": _CONNECT_S,
    "finish_timeout": _UPLOAD_S,
    "x_disable_stats": True,
    "x_disable_meta": True,
}


class Tracker:
    """Never prompts: without a login or a connection, the run is kept in the folder."""

    def __init__(self, settings: Settings, job: str, folder: Path) -> None:
        self._folder, self._sent, self._stack = folder, 0, ExitStack()
        # W&B reads these only from the environment. The last keeps an offline run's files in its folder.
        defaults = {"ERROR_REPORTING": "false", "SILENT": "true", "DATA_DIR": str(folder.absolute())}
        self._stack.enter_context(_environment({f"WANDB_{name}": value for name, value in defaults.items()}))
        import wandb

        self._wandb, chosen = wandb, settings.logger
        options: dict[str, Any] = {
            **chosen.model_dump(include={"project", "entity", "group"}),
            "name": f"{settings.name}-{folder.name}",
            "job_type": job,
            "dir": folder,
            "config": settings.as_dict(),
            "reinit": "create_new",
            "settings": {
                name: value for name, value in _OPTIONS.items() if name in wandb.Settings.model_fields
            },
        }
        is_wanted_online = not chosen.offline and os.environ.get("WANDB_MODE", "online") in ("online", "")
        reason = "has no login, so it " if is_wanted_online and not has_login() else ""
        try:
            # With no mode given, WANDB_MODE and `wandb offline` have their say.
            self._run = wandb.init(mode="offline" if reason or chosen.offline else None, **options)
        except (wandb.errors.Error, TimeoutError) as error:
            reason = f"could not start ({error}), so it "
            self._end_service()
            self._run = wandb.init(mode="offline", **options)
        if self._run.offline:
            where = shlex.quote(str(Path(self._run.dir).parent))
            log.info("W&B %sis offline. Upload the run with: wandb sync %s", reason, where)

    def log_rows(self, rows: Rows) -> None:
        """Send those that are new."""
        for row in rows[self._sent :]:
            self._run.log(dict(row), step=int(row["step"]))
        self._sent = len(rows)

    def finish(self, result: Result | None) -> None:
        with self._stack:
            self._stack.callback(self._end_service)
            self._stack.callback(self._run.finish, exit_code=int(result is None or result.status != "done"))
            if result is not None:
                self._log_result(result)

    def _end_service(self) -> None:
        """This completes the offline file now, though a worker lives on. It would end a caller's own run."""
        if self._wandb.run is None:
            self._wandb.teardown()

    def _log_result(self, result: Result) -> None:
        kept = {"status", "error", "metrics", "initial", "best_walker", "verified_loss", "timings"}
        self._run.summary.update(dotted(result.model_dump(mode="json", include=kept, exclude_none=True)))
        figures = sorted((self._folder / "figures").glob("*.png")) if result.status == "done" else []
        media: dict[str, Any] = {f"figures/{path.stem}": self._wandb.Image(str(path)) for path in figures}
        if result.satellites:
            rows = [list(row) for row in zip(*result.elements.values(), strict=True)]
            media["elements"] = self._wandb.Table(columns=list(result.elements), data=rows)
            design = self._wandb.Artifact("design", type="design")
            for name in DESIGN_FILES:
                design.add_file(str(self._folder / name), skip_cache=True)
            self._run.log_artifact(design)
        self._run.log(media)


def check_project(name: str) -> None:
    if not re.fullmatch(r"[^/\\#?%:]{1,128}", name):
        raise InputError("logger.project: W&B takes 1 to 128 characters, and none of / \\ # ? % :")


def has_login() -> bool:
    """Decided without the network, since W&B itself would ask for a key on the terminal."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    server = os.environ.get("WANDB_BASE_URL", "api.wandb.ai").split("//")[-1].split("/")[0]
    with suppress(OSError, ValueError, KeyError, netrc.NetrcParseError):
        _, _, password = netrc.netrc(os.environ.get("NETRC") or Path.home() / ".netrc").hosts[server]
        return bool(password)
    return False


@contextmanager
def _environment(defaults: dict[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
