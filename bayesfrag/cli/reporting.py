"""The report of one command, with the files that it read and the words that repeat it."""

import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bayesfrag.cli.invocation import running
from bayesfrag.formats.tables.guarding import files_read
from bayesfrag.notices import Notice


def inputs_of_user(first: Path) -> list[Path]:
    """The files that the command has read, this one first. Those of installed libraries go by their versions."""
    own = [path for path in files_read() if not path.resolve().is_relative_to(Path(sys.prefix).resolve())]
    return list(dict.fromkeys([first, *own]))


def write_report(path: Path, name: str, files: Sequence[Path], notices: Iterable[Notice], **parts: Any) -> None:
    """Write the report of the command `name`. The `parts` are fields of Findings."""
    from bayesfrag.studies.assessment.findings import Findings
    from bayesfrag.studies.running import file_digests
    from bayesfrag.views.report import report

    recipe = shlex.join(["bayesfrag", name, *running.get().words])
    digests = file_digests(list(files), files[0].parent)
    report(Findings(notices=tuple(notices), files=digests, recipe=recipe, **parts), path)
