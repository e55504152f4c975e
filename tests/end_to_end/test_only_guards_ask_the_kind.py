"""Outside inference/, code is written against `Fit`. It names a kind of fit only as a listed guard."""

import ast
from pathlib import Path

import bayesfrag as bf
from bayesfrag.inference.models.weights.shared import SharedPosterior

PACKAGE = Path(bf.__file__).parent
KINDS = {kind.__name__: kind for kind in (bf.Posterior, bf.CloudFit, bf.SurveyFit, bf.WeightsFit, SharedPosterior)}
GUARDS = {
    ("studies/surveys.py", "SurveyFit"): "only a survey has a field of shaking to predict from",
    ("portfolios/shaking.py", "SurveyFit"): "only a survey's field can shake a portfolio",
    ("views/maps.py", "SurveyFit"): "a map needs a survey",
    ("views/analyses.py", "CloudFit"): "only a cloud has a line",
    ("views/pictures.py", "CloudFit"): "and a report draws that line",
    ("views/variance.py", "WeightsFit"): "a group's counts are predicted from its weights alone",
    ("views/gathering.py", "SurveyFit"): "a report has a section for surveys, with their maps",
    ("views/gathering.py", "WeightsFit"): "a report of weights opens with them",
    ("views/gathering.py", "Posterior"): "and one of curves with shared terms opens with the curves",
    ("formats/storage.py", "*"): "a file names the class that it holds",
}
_OF_A_FIT = {"fragility", "fragilities", "observations", "covariates", "problem", "design", "layout", "cloud", "survey"}
_NO_FITS = {  # duck typing that asks whether something is a fit at all, or is about something else
    ("capacity/fragility.py", "fragility"),
    ("studies/calibration/estimates.py", "fragility"),
    ("studies/calibration/trials.py", "survey"),
}


def questions(tree):
    """The kinds that are named other than in an import or an annotation, and the attributes that are probed."""
    unchecked = []
    for node in ast.walk(tree):
        is_typed = any(getattr(each, "id", "") == "typed" for each in getattr(node, "decorator_list", ()))
        if isinstance(node, ast.FunctionDef):
            unchecked += [
                node.returns,
                *(arg.annotation for arg in ast.walk(node.args) if isinstance(arg, ast.arg) and not is_typed),
            ]
        elif isinstance(node, ast.AnnAssign):
            unchecked.append(node.annotation)
    skipped = {id(inner) for node in filter(None, unchecked) for inner in ast.walk(node)}
    for node in ast.walk(tree):
        name = getattr(node, "id", None) or getattr(node, "attr", None)
        if name in KINDS and id(node) not in skipped:
            yield name
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("hasattr", "getattr"):
            yield from {getattr(node.args[1], "value", None)} & _OF_A_FIT


def test_only_listed_guards_ask_for_the_kind_of_fit():
    found = set()
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith("inference/"):
            asked = set(questions(ast.parse(path.read_text(encoding="utf-8"))))
            found |= {(name, "*" if (name, "*") in GUARDS else each) for each in asked}
    assert found - _NO_FITS == GUARDS.keys()


def test_each_way_of_asking_is_seen():
    source = """
@typed
def a(fit: WeightsFit) -> Posterior:
    match fit:
        case bf.CloudFit():
            return isinstance(fit, (SurveyFit, int)) or hasattr(fit, "problem")
"""
    assert set(questions(ast.parse(source))) == {"WeightsFit", "CloudFit", "SurveyFit", "problem"}
