"""A folder of results that is wholly one run's, beside any files of the user's own.

A hidden record in the folder lists each result with its checksum. Only a file that still matches it is ever replaced
or removed. Results with no record may have been edited, or be the user's copies, so they are moved aside.
"""

import hashlib
import itertools
import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bayesfrag.errors import InputError, warn
from bayesfrag.formats.tables.files import atomic, make_folder, write_text
from bayesfrag.formats.tables.guarding import check_writable, is_same_file, output_is_input
from bayesfrag.formats.tables.staging import together

_ASIDE = "earlier-results"


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class ResultsFolder:
    """The results of one command in a folder.

    Attributes:
        path: The folder.
        command: The command's name. Each has its own record, so that two may share a folder.
        inputs: The files that this run reads.
        unrecorded: Finds the results in a folder with no record, as version 0.1 left them.
    """

    path: Path
    command: str
    inputs: Sequence[Path]
    unrecorded: Callable[[Path], Iterable[Path]]

    @property
    def _record(self) -> Path:
        return self.path / f".bayesfrag-{self.command}.json"

    def check(self, names: Iterable[str]) -> None:
        """Refuse, before the run, a folder that cannot take results of these names in place of its earlier ones."""
        make_folder(self.path)
        self._check([self.path / name for name in names], self._earlier())

    @contextmanager
    def replaced(self) -> Iterator[None]:
        """What the block writes takes the place of all the earlier results, or else nothing changes."""
        with together() as changes:
            yield
            earlier = self._earlier()
            self._check(changes.written, earlier)
            for path, is_unchanged in earlier.items():
                if path in changes.written:
                    continue
                if is_unchanged:
                    changes.removed.append(path)
                else:
                    warn("This is an earlier run's result, kept because it has been edited.", "data", place=str(path))
            checksums = {
                path.relative_to(self.path).as_posix(): _checksum(scratch) for path, scratch in changes.written.items()
            }
            if self._recorded() is None:
                self._set_aside(list(earlier))
            write_text(self._record, json.dumps(checksums, indent=1))
            changes.written = {self._record: changes.written[self._record]} | changes.written  # the record goes first
        for folder in {path.parent for path in changes.removed} - {self.path}:
            with suppress(OSError):  # it stays if anything is in it
                folder.rmdir()

    def _set_aside(self, paths: list[Path]) -> None:
        """Copy some files into a new folder within this one, before they are replaced or removed."""
        if not paths:
            return
        names = itertools.chain([_ASIDE], (f"{_ASIDE}-{number}" for number in itertools.count(2)))
        aside = next(self.path / name for name in names if not (self.path / name).exists())
        for path in paths:
            copy = aside / path.relative_to(self.path)
            make_folder(copy.parent)
            with atomic(copy) as scratch:
                shutil.copyfile(path, scratch)
        message = f"{len(paths)} file(s) look like an earlier run's results, but are in no record, and were moved here."
        warn(message, "data", place=str(aside))

    def _recorded(self) -> dict[str, str] | None:
        """The checksum of each earlier result, or None if there is no record that can be read."""
        try:
            return dict(json.loads(self._record.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _earlier(self) -> dict[Path, bool]:
        """The earlier results that this run does not read, and whether each may give way."""
        if (checksums := self._recorded()) is None:
            found = dict.fromkeys(self.unrecorded(self.path), True)
        else:
            inside = [name for name in checksums if not Path(name).is_absolute() and ".." not in Path(name).parts]
            present = [name for name in inside if (self.path / name).is_file()]
            found = {self.path / name: _checksum(self.path / name) == checksums[name] for name in present}
        return {path: is_unchanged for path, is_unchanged in found.items() if self._input_at(path) is None}

    def _input_at(self, path: Path) -> Path | None:
        return next((source for source in self.inputs if is_same_file(path, source)), None)

    def _check(self, outputs: Iterable[Path], earlier: dict[Path, bool]) -> None:
        remedy = "Rename it, or choose another folder."
        for path in outputs:
            if (source := self._input_at(path)) is not None:
                raise output_is_input(path, source, remedy)
            if path.parent.exists():
                check_writable(path)
            if path.exists() and not earlier.get(path):
                cause = "has been edited since it was written" if path in earlier else "is no result of an earlier run"
                raise InputError(f"{path} {cause}, and this run would replace it. {remedy}", code="output-is-own-file")
        for path in (self._record, *(path for path, is_unchanged in earlier.items() if is_unchanged)):
            check_writable(path)
