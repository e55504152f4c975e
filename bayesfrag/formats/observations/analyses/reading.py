"""Read a table of structural analyses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.formats.observations.analyses.runs import read_runs
from bayesfrag.formats.observations.reading import Names, keep_rows, open_draft, with_defaults
from bayesfrag.formats.tables.reading import Source
from bayesfrag.signatures import typed


@typed
def read_analyses(
    source: Source,
    *,
    response: str,
    threshold: str | float | Sequence[str | float],
    compare: Names = None,
    **keywords: Any,
) -> Analyses:
    """Runs of a structural model from a table: an incremental analysis, stripes or a cloud.

    Args:
        source: A path, a DataFrame or a mapping of columns.
        response: The column of peak responses. Where each record has columns of its own, the word that their headers
            share, or a pattern with *. An empty cell, inf or a word such as "collapse" is a collapse.
        threshold: The response that defines each limit state, rising, in that column's unit; or "collapse".
        compare: Further columns of intensity, for `compare_intensities`.
        **keywords: Those of `read_observations` that apply: `demand` (the intensity), `record`, `collapsed`,
            `response_limit`, `analysis`, `covariates`, and those that open and filter a table.

    Returns:
        The runs. Give a cloud to `fit_cloud`, and the `observations()` of the other kinds to `fit`.

    Examples:
        >>> import bayesfrag as bf
        >>> table = {"sa [g]": [0.2, 0.5, 0.9, 1.4], "drift": [0.003, 0.009, 0.014, float("inf")]}
        >>> bf.read_analyses(table, response="drift", threshold=[0.005, 0.01]).describe()
        '4 runs: 1 collapsed; thresholds of drift: 0.005, 0.01'
    """
    if not response:
        raise InputError("Analyses need their column of responses. Name it with response=.")
    stated = with_defaults(keywords | {"source": source, "response": response, "threshold": threshold})
    with gathered_notices() as notices:
        draft = open_draft(stated | {"compare": compare})
        filters, codes_found = keep_rows(draft, stated)
        runs = read_runs(draft, filters, codes_found, stated | {"compare": compare})
    return replace(runs, plans=(runs.plans[0].having(notices),), notices=tuple(notices))
