"""The report of one command, with the files that it read and the words that repeat it."""

import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bayesfrag.cli.invocation import running
from bayesfrag.notices import Notice


def write_report(path: Path, name: str, files: Sequence[Path], notices: Iterable[Notice], **parts: Any) -> None:
    """Write the report of the command `name`. The `parts` are fields of Findings."""
    from bayesfrag.studies.assessment.findings import Findings
    from bayesfrag.studies.running import file_digests
    from bayesfrag.views.report import report

    recipe = shlex.join(["bayesfrag", name, *running.get().words])
    digests = file_digests(list(files), files[0].parent)
    report(Findings(notices=tuple(notices), files=digests, recipe=recipe, **parts), path)
