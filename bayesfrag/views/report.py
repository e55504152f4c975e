"""One self-contained HTML report: the answer, its warnings, the evidence, and last how to repeat it."""

import re
from importlib import resources
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from bayesfrag.display import Shown, listing, table_html, without_warnings
from bayesfrag.errors import gathered_notices, held_notices
from bayesfrag.formats.tables.files import write_text
from bayesfrag.formats.tables.guarding import FilePath, check_writable
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import with_notices
from bayesfrag.notices import entry_text, like_notices, messages_of
from bayesfrag.provenance import versions
from bayesfrag.signatures import typed
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.assessment.statements import answer, statements
from bayesfrag.systems.result import SystemAssessment
from bayesfrag.views.gathering import gathered, title_of
from bayesfrag.views.pictures import MOST_LIBRARY_ROWS, Picture, pictures

_MOST_ROWS = 200


@typed
def report(result: Any, path: FilePath, *, title: str | None = None) -> None:
    """Write one HTML file that works offline, reads on a phone and prints.

    It opens with the answer and its warnings. The evidence follows, and then inputs, priors, seeds and versions.

    Args:
        result: Any result, such as a fit, rates, damage, losses or a study's findings; or a list of them; or a mapping
            that names them.
        path: The file to write.
        title: The heading.

    Examples:
        >>> import bayesfrag as bf, pathlib
        >>> fit = bf.fit(bf.Observations.actual([1.42, 0.39, 0.59, 0.32, 0.53], unit="g"), seed=1)
        >>> bf.report({"Pump": fit}, "pump.html", title="Tests of the pump")
        >>> "Tests of the pump" in pathlib.Path("pump.html").read_text(encoding="utf-8")
        True
    """
    check_writable(path)
    found = gathered(result, title)
    with gathered_notices() as of_plots:
        images = pictures(found)
    write_text(path, report_html(with_notices(found, of_plots), images))


def _table(table: pd.DataFrame) -> Markup:
    more = f"<p>The first {_MOST_ROWS} of {len(table):,} rows.</p>" if len(table) > _MOST_ROWS else ""
    flat = table[:_MOST_ROWS].rename_axis([name or "" for name in table.index.names]).reset_index(allow_duplicates=True)
    html = table_html(flat.dropna(axis=1, how="all"), index=False)  # which escapes every cell
    unbroken = re.sub(r"<td>(?=-?[0-9.]+e-[0-9]+</td>)", '<td style="white-space: nowrap">', html)
    return Markup(unbroken + more)


def _other(result: Shown | pd.DataFrame) -> dict[str, Any]:
    heading, table, lines = result._shown() if isinstance(result, Shown) else ("", result, [])
    tables = [table, result.curve()] if isinstance(result, SystemAssessment) else [table]
    return {"heading": heading, "tables": list(map(_table, tables)), "lines": without_warnings(lines)}


def _opening(name: str, result: Shown | pd.DataFrame, heading: str) -> str:
    """The sentence on a result that has no section of its own."""
    if hasattr(type(result), "_headline"):
        with held_notices():  # showing the result has given them
            headline = str(result._headline())  # type: ignore[union-attr]
        return headline if name == title_of(result) else f"{name}: {headline}"
    if not isinstance(result, Shown):
        rows = "1 row" if len(result) == 1 else f"{len(result):,} rows"
        subject = "The table below" if name == "Table" else f"{name}: the table below"
        return f"{subject} gives {listing(map(str, result.columns), 6)}, in {rows}."
    return f"{heading}." if heading.casefold().startswith(name.casefold()) else f"{name}: {heading}."


def _further_notes(fit: Fit) -> list[str]:
    """A fit's notes, less the prior and the sampling, which have sections of their own."""
    return [note for note in fit.notes() if note not in (f"Prior: {fit.prior_text()}", fit.sampling_note())]


def _answer(found: Findings, others: dict[str, dict[str, Any]]) -> list[str]:
    """The sentences that a report opens with. A result with a headline always has one among them."""
    leading = [name for name, result in found.others.items() if hasattr(type(result), "_headline")]
    described = [name for name, result in found.others.items() if isinstance(result, Shown) or not leading]
    sentences = {name: _opening(name, found.others[name], others[name]["heading"]) for name in described}
    of_sections = answer(found)
    return [*of_sections, *(sentences[name] for name in (leading if of_sections else described))]


def report_html(found: Findings, images: list[Picture]) -> str:
    """The report's text."""
    sampled = found.every_fit
    checks = {name: [fit.diagnostics.describe(), str(fit.seed)] for name, fit in sampled.items()}
    tables = found.tables() | {
        "diagnostics": pd.DataFrame.from_dict(checks, orient="index", columns=["sampling", "seed"]).rename_axis("fit")
    }
    if "drivers" in tables:  # the plots and the CSV file have the long lists of storeys and intensities
        tables["drivers"] = tables["drivers"].query("by not in ('storey', 'intensity')")
    with gathered_notices() as of_others:  # some results are worked out only when they are shown
        others = {name: _other(result) for name, result in found.others.items()}
    found = with_notices(found, of_others)
    opening = _answer(found, others)
    source = resources.files("bayesfrag.views").joinpath("report.html.j2").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return template.from_string(source).render(
        found=found,
        answer=opening,
        warnings=[(entry_text(alike), messages_of(alike)) for alike in like_notices(found.notices)],
        leads={topic: [x for x in lines if x not in opening] for topic, lines in statements(found).items()},
        sampled=sampled,
        priors={name: fit.prior_text() for name, fit in sampled.items()},
        notes={name: _further_notes(fit) for name, fit in sampled.items()},
        tables={name: _table(table) for name, table in tables.items()},
        others=others,
        libraries={name: Markup(update._table_html()) for name, update in found.libraries.items()},  # it is escaped
        most_library_rows=MOST_LIBRARY_ROWS,
        images=images,
        versions=versions(),
    )
