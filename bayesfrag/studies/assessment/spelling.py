"""Catch a study's misspelt columns and names before its first fit, rather than after its last."""

from collections.abc import Iterator
from typing import Any

from bayesfrag.capacity.families import get_family
from bayesfrag.errors import InputError, gathered_notices, held_notices
from bayesfrag.formats.observations.reading import inspect
from bayesfrag.inference.engines.choosing import ENGINES
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.assessment.tables import shared_labels
from bayesfrag.validation import choice


def check_spelling(study: schema.Study) -> None:
    """Refuse a column that its table lacks, and a name that no part of the study has."""
    _check_updates(study)
    tables: list[tuple[str, Any]] = [*study.fits.items(), *study.updates.items()]
    if study.weights:
        tables.append(("weights", study.weights))
    for name, section in tables:
        groups = [*getattr(section, "levels", ()), *(getattr(section, key, None) for key in ("by", "pool", "type"))]
        keywords = section.picked(schema.ColumnKeys)
        shared = shared_labels(section.shared, keywords) if isinstance(section, schema.FitSection) else []
        keywords["labels"] = [*filter(None, groups), *shared, *section.labels]
        with gathered_notices(name), held_notices():  # the real reading repeats them
            inspect(section.file, **keywords)
            if isinstance(section, schema.FitSection):
                get_family(section.family)
                choice(section.engine, ENGINES, "The engine")
    for name, section in study.fits.items():
        if section.onto and not study.simulation:
            raise InputError(f"{name}: onto is for a [simulation], and there is none. Remove it.")
    known = [*study.fits, *study.updates, *study.surveys, *study.systems, *(["weights"] if study.weights else [])]
    starts = [change.start for change in study.updates.values()]
    for name in _references(study):
        if not any(name.startswith(f"{whole} / ") for whole in known):  # a group is known only once it is fitted
            choice(name, known, "The start" if name in starts else "The fit")


def _check_updates(study: schema.Study) -> None:
    for name, change in study.updates.items():
        if (change.start is None) == (change.library is None):
            raise InputError(f"{name}: an update needs either a start or a library. Give one of the two.")
        if change.library is None and (given := change.model_fields_set & {"id", "by", "map"}):
            raise InputError(f"{name}: {min(given)} is for the update of a library. Give library, or leave it out.")
    of_libraries = [name for name, change in study.updates.items() if change.library]
    for name in study.simulation.updates if study.simulation else ():
        choice(name, of_libraries, "Among the updates of libraries, the name")


def _references(study: schema.Study) -> Iterator[str]:
    """The names by which any part of the study refers to a fit."""
    named: list[object] = [change.start for change in study.updates.values()]
    for section in filter(None, (study.simulation, *study.designs.values(), *study.systems.values())):
        named += (getattr(section, "fitted", None) or {}).values()
    if study.consequences:
        named += [study.consequences.collapse, study.consequences.irreparable]
    if study.weights:
        curves = study.weights.curves
        named += curves.values() if isinstance(curves, dict) else [curves]
    if study.rates and study.rates.fits:
        named += study.rates.fits
    return (name for name in named if isinstance(name, str))
