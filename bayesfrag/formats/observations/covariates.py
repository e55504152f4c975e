"""The columns of covariates, read as strictly as any other."""

import unicodedata
from collections import Counter
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.covariates import column_of, complete
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations import codes
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.tables.columns import Texts

_Data = TypeVar("_Data", Observations, Analyses)


def with_covariates(draft: Draft, data: _Data) -> _Data:
    """The entries that have every covariate, each being a label of plain numbers or categories under its given name."""
    labels = dict(data.labels)
    for name, is_categorical in map(column_of, draft.asked.covariates):
        column = draft.table.named(name)
        if draft.part(column) != "covariate":
            raise draft.refusal(f"{name!r} is the {draft.part(column)}, so it cannot be a covariate too. Name another.")
        texts = _tidied(draft, column, is_categorical)
        header = draft.table.unique_name(column)
        labels[name] = np.array([texts[text] for text in labels.pop(header)], dtype=object)
    return complete(replace(data, labels=labels), draft.asked.covariates) if draft.asked.covariates else data


def _categories(draft: Draft, column: int, texts: Texts) -> dict[str, str]:
    """Each spelling's category: the commonest of those that differ from it only in case, width or a final stop."""
    counts = Counter(texts.tolist())
    commonest_spelling: dict[str, str] = {}
    categories = {}
    for text, _ in counts.most_common():
        normal_form = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        categories[text] = commonest_spelling.setdefault(normal_form, text)
    for text, category in categories.items():
        if text != category:
            draft.doubt(f"in {draft.table.headers[column]!r}, {text!r} was taken for {category!r}. Spell them alike.")
    return categories


def _tidied(draft: Draft, column: int, is_categorical: bool) -> dict[str, str]:
    """What each of a column's cells stands for."""
    table = draft.table
    texts = draft.table.columns[column]
    if is_categorical or not table.is_numeric(column):
        is_absent = table.blank(column) & (np.char.lower(texts.astype(str)) != "none")  # no retrofit is a category
        return _categories(draft, column, texts[~is_absent]) | dict.fromkeys(texts[is_absent], "")
    try:
        values = table.values(column)
    except InputError as error:
        raise InputError(f"{error} If the column holds categories, give it as C({table.headers[column]}).") from None
    table.refuse(np.isinf(values), column, "the covariate is {}. Give a finite number, or leave the cell empty.")
    codes.doubt_extreme(draft, column, values)
    return {text: "" if np.isnan(x) else repr(x) for text, x in zip(texts, values.tolist(), strict=True)}
