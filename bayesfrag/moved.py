"""Released module paths whose content now lies elsewhere. They keep importing, through one table."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from bayesfrag.process import undisturbed

# An old path, and the modules that now hold its names. An old path that is now a folder says
# `__getattr__ = forwarding(__name__)`; the others are made on demand.
MOVED = {
    "cli.fitting": "cli.fit cli.update cli.classical cli.weights",
    "cli.studying": "cli.run cli.demo cli.calibrate",
    "cli.using": "cli.simulate cli.rate cli.export",
    "formats.buildings": "formats.pelicun.buildings",
    "formats.cells": "formats.tables.cells",
    "formats.demands": "formats.pelicun.demands",
    "formats.files": "formats.tables.files",
    "formats.hazards": "formats.hazard.reading",
    "formats.layout": "formats.tables.layout",
    "formats.library": "formats.pelicun.library formats.pelicun.repairs",
    "formats.nrml": "formats.openquake.nrml",
    "formats.observations.advice": "formats.observations.readings",
    "formats.observations.content": "formats.observations.survivors",
    "formats.observations": "formats.observations.reading formats.observations.experts",
    "formats.reading": "formats.tables.reading",
    "formats.roles": "formats.observations.roles",
    "formats.table": "formats.tables.table",
    "formats.workbooks": "formats.tables.workbooks",
    "inference.checks": "inference.checks.predictive",
    "inference.comparison": "inference.checks.comparison",
    "inference.compiling": "inference.engines.compiling",
    "inference.diagnostics": "inference.checks.diagnostics",
    "inference.doubts": "inference.checks.doubts",
    "inference.exact": "inference.engines.exact",
    "inference.likelihood": "inference.models.likelihood",
    "inference.mesh": "inference.engines.mesh",
    "inference.mle": "inference.engines.mle",
    "inference.models": "inference.models.curve inference.models.states inference.models.pooled",
    "inference.nuts": "inference.engines.nuts",
    "inference.operators": "inference.models.operators",
    "inference.recipe": "inference.models.recipe",
    "inference.specimens": "inference.models.specimens",
    "inference.symbolic": "inference.models.symbolic inference.models.terms inference.models.recipe",
    "inference.terms": "inference.models.terms",
    "inference.weights": "inference.models.weights",
    "inference.weights.design": "inference.models.weights.design",
    "inference.weights.fitting": "inference.models.weights.fitting",
    "inference.weights.identify": "inference.models.weights.identify",
    "inference.weights.layout": "inference.models.weights.layout",
    "inference.weights.model": "inference.models.weights.model",
    "inference.weights.prediction": "inference.models.weights.prediction",
    "inference.weights.result": "inference.models.weights.result",
    "inference.weights.tree": "inference.models.weights.tree",
    "studies.calibration": "studies.calibration.replications",
    "studies.calibration.planning": "studies.calibration.survey_sizes",
    "studies.downtime": "studies.assessment.downtime",
    "studies.estimators": "studies.calibration.estimators",
    "studies.experiments": "studies.calibration.experiments",
    "studies.findings": "studies.assessment.findings",
    "studies.grouped": "studies.assessment.grouped",
    "studies.planning": "studies.calibration.planning studies.calibration.survey_sizes",
    "studies.portfolio": "portfolios.simulation",
    "studies.ranks": "studies.calibration.ranks",
    "studies.schema": "studies.assessment.schema",
    "studies.shaken": "portfolios.shaking",
    "studies.stock": "portfolios.stock",
    "studies.trials": "studies.calibration.trials",
    "views.curves": "views.checks",
    "views.outcomes": "views.hazards",
}
_ROOT = "bayesfrag."


@cache
def _promised(name: str) -> dict[str, str]:
    """The module from which a package's source imports each name of ours."""
    source = getattr(sys.modules[name], "__file__", None)
    nodes = ast.walk(ast.parse(Path(source).read_text(encoding="utf-8") if source else ""))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom) and str(node.module).startswith(_ROOT))
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def forwarding(name: str) -> Callable[[str], Any]:
    """A module's `__getattr__`: it finds the names that have moved out of it, and its submodules old and new.

    It also makes good, on first use, a package's imports under `if TYPE_CHECKING`.
    """

    @undisturbed()
    def find(attribute: str) -> Any:
        if not attribute.startswith("__"):
            if attribute in vars(sys.modules[name]).get("__all__", ()) and (home := _promised(name).get(attribute)):
                found = vars(sys.modules[name])[attribute] = getattr(import_module(home), attribute)
                return found
            if hasattr(sys.modules[name], "__path__") and find_spec(f"{name}.{attribute}"):
                return import_module(f"{name}.{attribute}")
            for home in MOVED.get(name.removeprefix(_ROOT), "").split():
                if attribute in (content := vars(import_module(_ROOT + home))):
                    return content[attribute]
        raise AttributeError(f"module {name!r} has no attribute {attribute!r}")

    return find


class _OldPaths:
    """An import finder and loader. It comes last, so it is asked only for paths that have no file."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_ROOT) or (old := name.removeprefix(_ROOT)) not in MOVED:
            return None
        is_package = any(other.startswith(f"{old}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(_ROOT + home) for home in MOVED[module.__name__.removeprefix(_ROOT)].split()]
        public = [name for home in homes for name in vars(home) if not name.startswith("_")]
        vars(module).update(__getattr__=forwarding(module.__name__), __all__=public, __doc__=homes[0].__doc__)


sys.meta_path.append(_OldPaths())
