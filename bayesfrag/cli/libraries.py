"""The command `update`, where it starts from a library."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bayesfrag as bf
from bayesfrag.cli.columns import plan_json
from bayesfrag.cli.fit import curve_entries
from bayesfrag.cli.reporting import write_report
from bayesfrag.cli.shell import Output
from bayesfrag.errors import InputError
from bayesfrag.studies.assessment.tables import warn_if_target_accept_is_idle


@dataclass(frozen=True)
class LibraryFiles:
    """Where the fits, pelicun's table and the report go."""

    fits: Path | None
    table: Path | None
    report: Path | None
    whole_library: bool

    @classmethod
    def of(cls, out: Path | None, export: Path | None, report: Path | None, *, whole_library: bool) -> "LibraryFiles":
        """From the flags. An --out that ends in .csv can only mean the table."""
        if out is not None and out.suffix.lower() == ".csv":
            if export is not None:
                raise InputError("--out and --export would each write the table. Give --out a file that ends in .nc.")
            out, export = None, out
        if whole_library and export is None:
            raise InputError("--whole-library says what the exported table holds. Add --export F.csv.")
        return cls(out, export, report, whole_library)


def _json(update: bf.LibraryUpdate, observations: bf.Observations) -> dict[str, Any]:
    return {
        "fits": [
            entry | {"id": name}
            for name, fit in update.fits.items()
            for entry in curve_entries(", ".join(update.groups[name]) or None, fit)
        ],
        "library": update.summary().reset_index().to_dict("records"),
        "skipped": update.skipped,
        "seed": update.seed,
        "read": observations.notes,
        **plan_json(observations.plans[-1]),
    }


def update_library(
    output: Output,
    library: str,
    file: Path,
    observations: bf.Observations,
    options: dict[str, Any],
    files: LibraryFiles,
    *,
    as_json: bool,
) -> None:
    """Update a library with the tests that were read from a file. The options are those of `bf.update_library`."""
    update = bf.update_library(library, observations, **options)
    warn_if_target_accept_is_idle(options["target_accept"], update.fits.values())
    output.lines = [*observations.notes, "", update.text(warnings=False)]
    # The JSON holds each curve's maximum likelihood, which takes time.
    output.data = _json(update, observations) if as_json else {}
    if files.fits is not None:
        bf.save(update.fits[options["id"]] if options["id"] else update.fits, files.fits)
    if files.table is not None:
        notes = bf.export(update, files.table, to="pelicun", library=library if files.whole_library else None)
        output.data["notes"] = notes
        output.lines.append(f"Wrote {files.table}. It has one median and beta for each state; --out keeps the draws.")
    if files.report is not None:
        inputs = [file, *(path for path in (Path(library), options["map"]) if path and path.is_file())]
        parts: dict[str, Any] = {"seed": update.seed, "libraries": {file.stem: update}}
        write_report(files.report, "update", inputs, output.notices, title=f"Library update: {file.name}", **parts)
