"""Run a study's independent parts, in this process or on a Dask cluster, keeping those that finish."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrag.errors import InputError, import_extra
from bayesfrag.formats.tables.files import atomic, make_folder, write_text
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.progress import Job, progress
from bayesfrag.studies.identity import fingerprint

Part = dict[str, np.ndarray]
Task = Callable[[int], Part]  # a dataclass, whose fields say all that decides its results
_MARK = "study.id"


def part_seed(seed: int, name: str) -> int:
    """A seed for one named part of a study, which adding other parts does not change."""
    return int(np.random.SeedSequence([seed, *name.encode()]).generate_state(1)[0])


def _same(task: Task) -> Task:
    return task


def _call(index: int, task: Task) -> Part:
    return task(index)


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Where a study runs. Each part has random numbers of its own, so the result is the same anywhere.

    Args:
        client: A `dask.distributed.Client` or a scheduler's address. Without one, parts run in this process.
        folder: Keeps finished parts, so that the same call, with a seed, resumes after an interruption.
        progress: Shows a bar on a terminal or in a notebook.

    Examples:
        >>> import bayesfrag as bf
        >>> tests, prior = bf.studies.Experiment("A", 5), bf.Prior(median=1.0)
        >>> first, resumed = (
        ...     bf.studies.calibrate(tests, prior, replications=4, seed=1, runner=bf.studies.Runner(folder="parts"))
        ...     for _ in range(2)
        ... )
        >>> first.ranks.equals(resumed.ranks)
        True
    """

    client: Any = None
    folder: FilePath | None = None
    progress: bool = True

    def _within(self, name: str) -> "Runner":
        """The runner of a further task, whose parts are kept in a folder of their own."""
        return self if self.folder is None else replace(self, folder=Path(self.folder) / name)

    def run(self, task: Task, n_parts: int, name: str) -> Part:
        """Every part's arrays, joined in order."""
        folder = None if self.folder is None else _claim(make_folder(self.folder), fingerprint(task))
        done = {} if folder is None else dict(_kept(folder, n_parts))
        with progress(name, n_parts) if self.progress else nullcontext(Job(name)) as job:
            job.advance(len(done))
            for index, part in self._compute(task, [i for i in range(n_parts) if i not in done]):
                done[index] = part
                if folder is not None:
                    with atomic(folder / f"part_{index}.npz") as scratch, scratch.open("wb") as file:
                        np.savez(file, **part)  # type: ignore[arg-type]
                job.advance()
        return {key: np.concatenate([done[i][key] for i in range(n_parts)]) for key in done[0]}

    def _compute(self, task: Task, wanted: list[int]) -> Iterator[tuple[int, Part]]:
        if self.client is None or not wanted:
            yield from ((index, task(index)) for index in wanted)
            return
        distributed = import_extra("distributed", "cluster")
        with self._connected(distributed) as client:
            shared = client.submit(_same, task, pure=False)  # sent once, and made anew if its worker is lost
            futures = dict(zip(client.map(_call, wanted, task=shared, pure=False), wanted, strict=True))
            try:
                for future, part in distributed.as_completed(list(futures), with_results=True, loop=client.loop):
                    yield futures.pop(future), part
            finally:
                client.cancel(list(futures))

    @contextmanager
    def _connected(self, distributed: Any) -> Iterator[Any]:
        if not isinstance(self.client, str):
            yield self.client
            return
        try:
            client = distributed.Client(self.client, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {self.client} ({error}). Check the address.") from None
        with client:
            yield client


def _claim(folder: Path, identity: str) -> Path:
    """Mark a new folder with the study's fingerprint, and refuse one that holds another study's parts."""
    mark = folder / _MARK
    if not mark.exists() and not any(folder.glob("part_*.npz")):
        write_text(mark, identity)
    elif not mark.exists() or mark.read_bytes() != identity.encode():
        raise InputError(
            f"{folder} holds parts of a different study: its inputs, functions, seed or version differ. "
            "Choose another folder, or delete that one. Only a study that is given a seed can be resumed."
        )
    return folder


def _kept(folder: Path, n_parts: int) -> Iterator[tuple[int, Part]]:
    for index in range(n_parts):
        if (path := folder / f"part_{index}.npz").exists():
            try:
                with np.load(path, allow_pickle=False) as arrays:
                    part = dict(arrays)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                raise InputError(f"{path} is damaged. Delete it, and that part will be run again.") from None
            yield index, part


@dataclass(frozen=True, eq=False)
class Replications:
    """A task that calls `replicate(number, generator)` for a few numbers in each part."""

    replicate: Callable[[int, np.random.Generator], dict[str, Any]]
    count: int
    per_part: int
    seed: int

    def __call__(self, part: int) -> Part:
        numbers = range(part * self.per_part, min((part + 1) * self.per_part, self.count))
        rows = [
            self.replicate(i, np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(i,)))) for i in numbers
        ]
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def run(self, runner: Runner | None, name: str) -> Part:
        """All replications' results, as arrays with the replication first."""
        return (runner or Runner()).run(self, math.ceil(self.count / self.per_part), name)
