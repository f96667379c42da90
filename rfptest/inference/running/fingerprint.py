"""Hashes what decides a job's results, so that a checkpoint serves no other job."""

import hashlib
import json
import numbers
import types
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from rfptest.data.study import Part
from rfptest.inference.running.job import Job

_MAX_DEPTH = 30


def fingerprint(job: Job, revision: int) -> str:
    """Hash the data and the settings. Saved checkpoints hold this, so it must not change."""
    study = job.study
    described = [job.method.describe_as(study, revision), job.groups, study.data.table.n_levels]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    rest = (study.clusters, *job.method.arrays(), *study.places.axes)
    design = (study.data.response.sizes, study.data.response.entry, study.strata, *study.finer)
    for array in (*_arrays(study.data), *_arrays(study.test), *rest, *design):
        if array is not None:
            values = np.asarray(array, "<f8")
            digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    return digest.hexdigest()


def code_fingerprint(job: Job) -> str | None:
    """Hash the user's learner and functions, if any. The settings hold only their names."""
    code = job.method.user_code(job.study, job.groups)
    return hashlib.sha256(repr(_outline(code, ())).encode()).hexdigest() if code else None


def _arrays(part: Part | None) -> Iterator[Any]:
    if part is not None:
        yield from (*part.table.arrays, part.response.values, part.weights, part.response.event)


def _outline(value: Any, outer: tuple[int, ...]) -> Any:
    """Reduce an object to plain values that are the same in every process."""
    if value is None or isinstance(value, str | bytes | numbers.Number | slice | range):
        return repr(value)
    if id(value) in outer or len(outer) > _MAX_DEPTH:
        return "..."
    inner = partial(_outline, outer=(*outer, id(value)))
    if isinstance(value, type | types.ModuleType | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    if hasattr(value, "get_params"):
        return type(value).__name__, inner(value.get_params(deep=False))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind != "f":
            return inner(array.tolist())
        # Six digits, since the last ones of a function's values can vary between machines.
        return hashlib.sha256(np.char.mod("%.6g", array).tobytes()).hexdigest()
    if isinstance(value, Mapping | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        return sorted(repr(inner(item)) for item in items)
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, types.CodeType):
        return inner([value.co_code, value.co_consts, value.co_names])
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        fixed = [one for one in held if not isinstance(one, list | dict | set)]  # not logs
        return inner([value.__code__, value.__defaults__, value.__kwdefaults__, fixed])
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    return type(value).__name__, inner(getattr(value, "__dict__", None))
