"""Saves finished features as they come, so that an interrupted run can go on.

The file is JSON lines: a header, then one line for each finished task.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rfptest.inference.outcome import Outcome
from rfptest.inference.running.fingerprint import code_fingerprint, fingerprint
from rfptest.inference.running.job import Job, Task
from rfptest.support.checks import DataWarning, is_integer, warn
from rfptest.version import __version__

_FORMAT, _VERSION = "rfptest-checkpoint", 1
_OPENING = json.dumps({"format": _FORMAT}).encode()[:-1]
_FIELDS = ("pvalue", "statistic", "z_score", "loss_full", "loss_muted")


class Checkpoint:
    """A checkpoint file, which need not exist yet."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        if not self._path.parent.is_dir():
            raise FileNotFoundError(
                f"the checkpoint's folder {self._path.parent} does not exist; make it first"
            )
        content = self._path.read_bytes() if self._path.exists() else b""
        # A line that was cut short has no line end, and is written again.
        self._whole = content[: content.rfind(b"\n") + 1]
        self._header: dict[str, Any] = {}
        self._has_failed = False
        self.cautions: list[str] = []
        """What a result must say of the tests that were taken from here."""
        if not self._whole and _OPENING.startswith(content[: len(_OPENING)]):
            return
        try:
            self._header = json.loads(self._whole.splitlines()[0])
            known, newer = (
                self._header["format"] == _FORMAT,
                self._header["format_version"] > _VERSION,
            )
            known &= is_integer(self._header.get("revision", 1))
            known &= newer or (is_integer(self._header["seed"]) and "fingerprint" in self._header)
        except (ValueError, LookupError, TypeError, RecursionError):
            known = False
        if not known:
            raise ValueError(
                f"{path} exists, and is not a readable checkpoint; choose another name"
            )
        if newer:
            raise ValueError(f"{path} was written by a newer rfptest; upgrade to resume it")

    @property
    def seed(self) -> int | None:
        return self._header.get("seed")

    def begin(self, job: Job) -> dict[tuple[int, int], Outcome]:
        """Start the file, or check that it is this job's and return what it has finished."""
        revision = job.method.revision
        self._stamp = {"revision": revision} if revision > 1 else {}
        began = self._header.get("revision", 1) if self._header else revision
        own = {"fingerprint": fingerprint(job, began), "code": code_fingerprint(job)}
        if not self._header:
            header = {"format": _FORMAT, "format_version": _VERSION, "rfptest_version": __version__}
            self._write({**header, "seed": job.method.common.seed, **own, **self._stamp}, "wb")
            return {}
        for name, other in (
            ("fingerprint", "other data, settings or seed"),
            ("code", "another learner, loss or muting function"),
        ):
            if self._header.get(name, own[name]) != own[name]:
                raise ValueError(
                    f"the checkpoint {self._path} is for {other}; "
                    "repeat the original call, or choose another name"
                    + job.method.earlier_checkpoints
                    * (began != revision)
                )
        described = json.dumps(job.method.describe(job.study))
        if "code" not in self._header and ("..." in described or "<lambda>" in described):
            warn(
                f"the checkpoint {self._path} knows your learner or function only by a short "
                "name; if you have changed it since, choose another file",
                DataWarning,
            )
        done: dict[tuple[int, int], Outcome] = {}
        earlier: set[tuple[int, int]] = set()
        for number, line in enumerate(self._whole.splitlines()[1:], 2):
            if line.strip():
                done.update(outcomes := self._read(line, number, job))
                earlier.update(outcomes if json.loads(line).get("revision", 1) != revision else ())
        if earlier:
            message = (
                f"{len(earlier):,} of the tests came from the checkpoint, and were run by the "
                f"earlier method of rfptest {self._header.get('rfptest_version')}; to run them "
                "all by today's, choose another checkpoint"
            )
            self.cautions = [warn(message, DataWarning)]
        with self._writing():
            os.truncate(self._path, len(self._whole))
        return done

    def add(self, task: Task, outcomes: list[Outcome]) -> None:
        values = [[getattr(outcome, name) for name in _FIELDS] for outcome in outcomes]
        line = {"repeat": task.repeat, "groups": task.groups, "outcomes": values, **self._stamp}
        if any(outcome.caution for outcome in outcomes):
            line["cautions"] = [outcome.caution for outcome in outcomes]
        if any(outcome.by_response for outcome in outcomes):
            line["by_response"] = [outcome.by_response for outcome in outcomes]
        self._write(line, "ab")

    def _read(self, text: bytes, number: int, job: Job) -> dict[tuple[int, int], Outcome]:
        try:
            line = json.loads(text)
            cautions = line.get("cautions", [None] * len(line["groups"]))
            each = line.get("by_response", [()] * len(line["groups"]))
            done = {
                (line["repeat"], place): Outcome(
                    **dict(zip(_FIELDS, map(float, values), strict=True)),
                    null=None,
                    caution=caution,
                    by_response=tuple(map(float, pvalues)),
                )
                for place, values, caution, pvalues in zip(
                    line["groups"], line["outcomes"], cautions, each, strict=True
                )
            }
            if line["repeat"] in range(job.method.common.n_repeats) and all(
                place in range(len(job.groups)) and 0 < outcome.pvalue <= 1
                for (_, place), outcome in done.items()
            ):
                return done
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            pass
        raise ValueError(
            f"line {number} of the checkpoint {self._path} is damaged, or not from this run; "
            "delete that line to go on, or choose another name"
        )

    def _write(self, line: dict[str, Any], mode: str) -> None:
        if not self._has_failed:  # The last line may be cut short, so nothing can follow it.
            with self._writing(), self._path.open(mode) as file:
                file.write(json.dumps(line).encode() + b"\n")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._has_failed = True
            warn(
                f"could not write the checkpoint {self._path} ({error.strerror}); "
                "the run goes on without it",
                DataWarning,
            )
