"""What a study does around its own work: hold its folder, and leave a record of how it ended."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.io.output import write_text
from orbitune.kernels import threads
from orbitune.records import Record
from orbitune.runs.folder import RESULT_FILE, check_resumable, claimed, read_json, remove_outputs
from orbitune.runs.identity import record_of
from orbitune.runs.run import command, failure
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
Findings = TypeVar("Findings", bound=Record)


def conduct(
    job: str, settings: Settings, folder: Path, kind: type[Findings], work: Callable[[], Findings]
) -> Findings:
    """The findings of `work`, or the stored ones if the folder holds this very study, finished."""
    check_resumable(settings)
    if settings.logger.name == "wandb":
        log.warning("logger.name: `orbitune %s` sends nothing to W&B. Its folder has every figure.", job)
    path = folder / RESULT_FILE

    def record(**fields: Any) -> None:
        about = {"job": job, "command": command.get(), "config": settings.as_dict()}
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, **fields, **about}, indent=2) + "\n")

    with claimed(folder, record_of(job, settings)) as is_same, threads.limited(settings.trainer.threads):
        if is_same and path.exists() and read_json(path, FORMAT_VERSION).get("status") == "done":
            log.info("%s is already done.", folder)
            return read_record(path, FORMAT_VERSION, kind, "findings")
        remove_outputs(folder)
        try:
            findings = work()
        except (Exception, KeyboardInterrupt) as error:
            record(**({"status": "interrupted"} if isinstance(error, KeyboardInterrupt) else failure(error)))
            raise
        record(status="done", findings=findings.model_dump(mode="json"))
        return findings


def read_record(path: Path, newest_version: int, kind: type[Findings], key: str | None = None) -> Findings:
    """What a study stored in a file, or under one of its keys."""
    stored = read_json(path, newest_version)
    try:
        return kind.model_validate(stored.get(key) if key else stored)
    except ValidationError:
        raise InputError(f"{path}: is damaged. Delete it, and the study will write it again.") from None


@contextmanager
def quiet() -> Iterator[None]:
    """Hide what is said about a design that may not be chosen. Its own result still has its warnings."""

    def is_shown(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING and not record.name.startswith("orbitune.runs")

    with ExitStack() as stack:
        for handler in logging.getLogger("orbitune").handlers:
            handler.addFilter(is_shown)
            stack.callback(handler.removeFilter, is_shown)
        yield
