"""Saves finished features as they come, so that an interrupted run can go on.

The file is JSON lines: a header, then one line for each finished task.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rfptest.data.study import Part
from rfptest.methods.job import Job, Task
from rfptest.permute.outcome import Outcome
from rfptest.sampling.supplied import SuppliedTable
from rfptest.version import __version__

_FORMAT, _VERSION = "rfptest-checkpoint", 1
_FIELDS = ("pvalue", "statistic", "z_score", "loss_full", "loss_muted")


class Checkpoint:
    """A checkpoint file, which need not exist yet."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        content = self._path.read_bytes() if self._path.exists() else b""
        # A line that was cut short has no line end, and is written again.
        self._whole = content[: content.rfind(b"\n") + 1]
        try:
            self._lines = [json.loads(line) for line in self._whole.splitlines()]
            known = not content or self._lines[0]["format"] == _FORMAT
        except (ValueError, LookupError, TypeError):
            known = False
        if not known:
            raise ValueError(
                f"{path} exists, and is not a readable checkpoint; choose another name"
            )
        if content and self._lines[0]["format_version"] > _VERSION:
            raise ValueError(f"{path} was written by a newer rfptest; upgrade to resume it")

    @property
    def seed(self) -> int | None:
        return self._lines[0]["seed"] if self._lines else None

    def begin(self, job: Job) -> dict[tuple[int, int], Outcome]:
        """Start the file, or check that it is this job's and return what it has finished."""
        fingerprint = _fingerprint(job)
        if not self._lines:
            header = {"format": _FORMAT, "format_version": _VERSION, "rfptest_version": __version__}
            self._append({**header, "seed": job.settings.seed, "fingerprint": fingerprint})
            return {}
        if self._lines[0]["fingerprint"] != fingerprint:
            raise ValueError(
                f"the checkpoint {self._path} is for other data, settings or seed; "
                "repeat the original call, or choose another name"
            )
        os.truncate(self._path, len(self._whole))
        return {
            (line["repeat"], place): Outcome(*values)
            for line in self._lines[1:]
            for place, values in zip(line["groups"], line["outcomes"], strict=True)
        }

    def add(self, task: Task, outcomes: list[Outcome]) -> None:
        values = [[getattr(outcome, name) for name in _FIELDS] for outcome in outcomes]
        self._append({"repeat": task.repeat, "groups": task.groups, "outcomes": values})

    def _append(self, line: dict[str, Any]) -> None:
        with self._path.open("ab") as file:
            file.write(json.dumps(line).encode() + b"\n")


def _fingerprint(job: Job) -> str:
    """Hash everything that decides the results."""
    study, settings = job.study, job.settings
    described = [settings.describe(study), job.groups, study.data.table.n_levels]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    supplied = (
        settings.muting.columns.values() if isinstance(settings.muting, SuppliedTable) else ()
    )
    for array in (
        *_arrays(study.data),
        *_arrays(study.test),
        study.clusters,
        settings.covariance,
        *supplied,
    ):
        if array is not None:
            values = np.asarray(array, "<f8")
            digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    return digest.hexdigest()


def _arrays(part: Part | None) -> Iterator[Any]:
    if part is not None:
        yield from (*part.table.arrays, part.response.values, part.weights)
