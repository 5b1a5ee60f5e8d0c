"""The files that a job has read, or that its project names. No output may take their place."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from beamhil.lut.core.errors import InputError

PathLike = str | os.PathLike[str]


class _Job(NamedTuple):
    inputs: set[Path]
    renewed: list[PathLike]
    run_folders: list[str]


_JOB: ContextVar[_Job | None] = ContextVar("job", default=None)


@contextmanager
def keeping_inputs(*paths: PathLike) -> Iterator[None]:
    """One job, with these inputs to begin with. A job around it does not learn what it reads."""
    token = _JOB.set(_Job({Path(path).absolute() for path in paths}, [], []))
    try:
        yield
    finally:
        _JOB.reset(token)


def note_input(path: PathLike) -> None:
    if job := _JOB.get():
        job.inputs.add(Path(path).absolute())


def allow_renewal(path: PathLike) -> None:
    """Let the job replace one of its inputs, since a new version of that is what it makes."""
    if job := _JOB.get():
        job.renewed.append(path)


def allow_run_files(folder: PathLike) -> None:
    """Let the job write a run's files in this folder, since that is what it makes."""
    if job := _JOB.get():
        job.run_folders.append(os.path.realpath(folder))


def may_replace_run_file(path: PathLike) -> bool:
    """True outside any job, where a program saves what it likes."""
    job = _JOB.get()
    if job is None or any(is_same_file(own, path) for own in job.renewed):
        return True
    return os.path.realpath(Path(path).parent) in job.run_folders


def require_no_input(path: PathLike) -> None:
    job = _JOB.get()
    if job is None or any(is_same_file(own, path) for own in job.renewed):
        return
    if any(is_same_file(own, path) for own in job.inputs):
        raise InputError(
            f"{path}: the output would replace an input, a file that was read or that the project "
            "names. Write it somewhere else."
        )


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Through links, and however each is spelt. Never for a pipe or a device."""
    try:
        # A write follows `missing/..` too, which the system's own look-up does not.
        first, second = (Path(os.path.realpath(path)) for path in (one, other))
        return first.is_file() and first.samefile(second)
    except (OSError, ValueError):
        return False
