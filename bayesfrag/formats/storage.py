"""Save and load results as netCDF, with no pickles.

The root's attribute `bayesfrag_format` is the version. A fit's draws are the groups `posterior` and
`sample_stats`, as ArviZ has them (under `fit_1`, `fit_2`, ... for any further fits). The group `inputs` holds
all other arrays, and a JSON `manifest` of the objects that they belong to. A checksum follows the netCDF content.
"""

import io
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import DemandLimits, Fragility
from bayesfrag.capacity.laws import Law, MixedFragility
from bayesfrag.capacity.tabulated import SystemFragility, TabulatedFragility
from bayesfrag.damage.building import Building, Component, Item
from bayesfrag.damage.demands import Channel, Demands
from bayesfrag.damage.inspection.records import Finding, Inspection
from bayesfrag.damage.process import Rule
from bayesfrag.damage.readings import Term
from bayesfrag.damage.result import Damage, Realizations, Settings
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.covariates import Covariate, Covariates
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.plan import Column, Plan
from bayesfrag.evidence.prior import Prior
from bayesfrag.evidence.sites import DamageSurvey, Shaking, Sites
from bayesfrag.formats.integrity import check_whole, seal
from bayesfrag.formats.tables.files import atomic, read_bytes
from bayesfrag.formats.tables.guarding import HDF5, FilePath, check_writable
from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.engines.laplace.checking import LaplaceDiagnostics
from bayesfrag.inference.models.cloud.model import Cloud
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.models.weights.shared import SharedPosterior
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.problem import Problem
from bayesfrag.notices import Fix, Notice
from bayesfrag.signatures import typed
from bayesfrag.systems.result import SystemAssessment
from bayesfrag.validation import check_memory, frozen

FORMAT_VERSION = 3
_MOST_PACKED = 2**16  # smaller arrays share one variable for each type, as every variable is slow to write
# The names of these classes and of their fields are part of the format: changing one needs a new version.
# A field added since version 1 has a default, which is what older files get.
_CHECKED_FITS = (Posterior, WeightsFit, SharedPosterior, Problem, Design, Diagnostics)
_CHECKED = (*_CHECKED_FITS, Observations, Prior, DemandLimits, Plan, Column, SystemAssessment)
_CHECKED_DAMAGE = (
    Damage,
    Realizations,
    Settings,
    Building,
    Component,
    Item,
    Demands,
    Law,
    Rule,
    Term,
    Inspection,
    Finding,
)
_CHECKED_SURVEY = (SurveyFit, FieldLayout, DamageSurvey, Shaking, Sites, LaplaceDiagnostics)
_CHECKED_ANALYSES = (Analyses, Cloud, CloudFit, Covariates, Covariate)
_CHECKED_NOTICES = (Notice, Fix)
# These are restored without their constructors, which would round the shares anew. The others' constructors check them.
_AS_STORED = (Fragility, TabulatedFragility, SystemFragility, MixedFragility, Dependence)
_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (*_CHECKED, *_CHECKED_DAMAGE, *_CHECKED_SURVEY, *_CHECKED_ANALYSES, *_CHECKED_NOTICES, *_AS_STORED)
}


def _field_names(cls: Any) -> list[str]:
    names = [field.name for field in fields(cls)]
    if issubclass(cls, TabulatedFragility):
        names += ["levels", "table"]
    if cls is MixedFragility:
        names.append("laws")
    return names


def stored_fields() -> dict[str, list[str]]:
    """Each class that a file may hold, and its fields. A test holds them to the format's version."""
    return {name: sorted(_field_names(cls)) for name, cls in sorted(_CLASSES.items())}


def _defaults(cls: Any) -> dict[str, Any]:
    plain = {field.name: field.default for field in fields(cls) if field.default is not MISSING}
    made = {field.name: field.default_factory() for field in fields(cls) if field.default_factory is not MISSING}
    # A fit of format 1 is known by the values of its draws, so that each opening gives it the same origin.
    return plain | made | ({"origin": ""} if "origin" in made else {})


def _dataset_parts(data: xr.Dataset) -> dict[str, Any]:
    """The arguments that make a Dataset again."""

    def parts(variables: Mapping[Any, xr.DataArray]) -> dict[str, Any]:
        found = {}
        for name, array in variables.items():
            if array.dtype.kind not in "biufUO":
                raise InputError(f"The variable {name!r} holds neither numbers nor text, so it cannot be saved.")
            values = array.values.astype(object) if array.dtype.kind == "U" else array.values
            found[name] = array.dims, values, dict(array.attrs)
        return found

    return {"data_vars": parts(data.data_vars), "coords": parts(data.coords), "attrs": dict(data.attrs)}


def _as_dataset(value: Any) -> xr.Dataset:
    """A result that is stored as a Dataset. One that cannot be stored at all is refused."""
    if isinstance(value, xr.Dataset):
        return value
    if isinstance(value, pd.DataFrame) and hasattr(value, "replications"):  # a study's summaries follow from these
        return _as_dataset(value.replications)
    if isinstance(value, Shown) and hasattr(value, "to_dataset"):
        return _as_dataset(value.to_dataset())
    remedy = "its `fits`" if hasattr(value, "fits") else "fits, fragilities, dependence, damage, or a dict of them"
    raise InputError(f"A {type(value).__name__} cannot be saved. Save {remedy}.")


class _Encoder:
    """Called with a result, it returns the JSON manifest, and collects the arrays and the draws that this refers to.

    A large array is a variable of its own, in `arrays`. The `small` ones of each type are to be joined into one
    variable, whose length so far is in `filled`.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.small: dict[str, list[np.ndarray]] = {}
        self.filled: dict[str, int] = {}
        self.groups: dict[str, xr.Dataset] = {}
        self.fits = 0

    def _draws(self, value: xr.DataTree) -> dict[str, Any]:
        root = f"/fit_{self.fits}" if self.fits else ""
        self.fits += 1
        self.groups |= {f"{root}/{name}": child.to_dataset() for name, child in value.children.items()}
        return {"draws": root, "groups": list(value.children)}

    def _array(self, value: np.ndarray) -> dict[str, Any]:
        if value.dtype == object:
            codes, names = pd.factorize(value.ravel())
            return {"labels": list(names), "codes": self(codes.reshape(value.shape))}
        flat = np.ravel(value.view(np.uint8) if value.dtype == bool else value)
        form: dict[str, Any] = {"shape": value.shape, "dtype": value.dtype.name}
        if flat.size > _MOST_PACKED:
            key = f"a{len(self.arrays)}"
            self.arrays[key] = flat
            return {"array": key} | form
        key = f"small_{flat.dtype.name}"
        start = self.filled.get(key, 0)
        self.small.setdefault(key, []).append(flat)
        self.filled[key] = start + flat.size
        return {"array": key, "span": (start, start + flat.size)} | form

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if _CLASSES.get(name := type(value).__name__) is type(value):
            return {"class": name, "fields": {key: self(getattr(value, key)) for key in _field_names(type(value))}}
        if isinstance(value, Mapping) and not isinstance(value, xr.DataTree | xr.Dataset):
            return {"mapping": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, tuple | list):
            return {"channel" if isinstance(value, Channel) else "tuple": [self(item) for item in value]}
        if isinstance(value, xr.DataTree):
            return self._draws(value)
        if isinstance(value, np.ndarray):
            return self._array(value)
        return {"dataset": self(_dataset_parts(_as_dataset(value)))}


@typed
def save(result: Any, path: FilePath) -> None:
    """Save a fit of any kind, a Damage, a Fragility or a dict of them, with inputs, seed and versions.

    The result of `compare_estimators` or of `survey_size` is saved as its `replications`, an xarray Dataset, and that
    of `run_portfolio` as its `to_dataset()`. The file takes the place of an older one only once it is whole.

    Args:
        result: What to save.
        path: The file to write, which is NetCDF.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.save({"pump": bf.Fragility(0.5, 0.4, unit="g")}, "curves.nc")
        >>> bf.load("curves.nc")["pump"].median.item()
        0.5
    """
    check_writable(path)
    encode = _Encoder()
    manifest = np.frombuffer(json.dumps(encode(result)).encode(), dtype=np.uint8)
    packed = {name: np.concatenate(parts) for name, parts in encode.small.items()}
    inputs = xr.Dataset(
        {name: (f"{name}_index", values) for name, values in (encode.arrays | packed | {"manifest": manifest}).items()}
    )
    root = xr.Dataset(attrs={"bayesfrag_format": FORMAT_VERSION, "content": type(result).__name__})
    content = _netcdf({"/": root, "/inputs": inputs, **encode.groups})
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.write(seal(content))


def _netcdf(groups: Mapping[str, xr.Dataset]) -> memoryview:
    """The file's content, made in memory: HDF5 crashes the process if a write to disk fails."""
    import h5netcdf

    checked = {"zlib": True, "complevel": 1, "fletcher32": True}
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, data in groups.items():
            group = file if name == "/" else file.create_group(name)
            encoding = {key: dict(checked) for key, values in data.data_vars.items() if values.size}
            data.dump_to_store(xr.backends.H5NetCDFStore(group, mode="w"), encoding=encoding)
    return buffer.getbuffer()


def _decode(value: Any, groups: Mapping[str, xr.Dataset]) -> Any:
    if not isinstance(value, dict):
        return value
    if "class" in value:
        cls = _CLASSES[value["class"]]
        stored = _defaults(cls) | {key: _decode(item, groups) for key, item in value["fields"].items()}
        if cls not in _AS_STORED:
            return cls(**stored)
        restored = object.__new__(cls)
        vars(restored).update(stored)
        return restored
    if "dataset" in value:
        return xr.Dataset(**_decode(value["dataset"], groups))
    if "mapping" in value:
        return {_decode(key, groups): _decode(item, groups) for key, item in value["mapping"]}
    if "tuple" in value:
        return tuple(_decode(item, groups) for item in value["tuple"])
    if "channel" in value:
        return Channel(*value["channel"])
    if "draws" in value:
        return xr.DataTree.from_dict(
            {name: groups[f"{value['draws']}/{name}"].drop_encoding() for name in value["groups"]}
        )
    if "labels" in value:  # the code -1 is that of a missing label
        return np.array([*value["labels"], None], dtype=object)[_decode(value["codes"], groups)]
    flat = groups["/inputs"][value["array"]].values
    if "span" in value:
        start, stop = value["span"]
        flat = flat[start:stop]
    return frozen(flat.astype(value["dtype"], copy=False).reshape(value["shape"]))


@typed
def load(path: FilePath) -> Any:
    """What `save` wrote, on either stack and in this or any earlier format.

    Args:
        path: A file from `save`, or from a command's --out.

    Returns:
        The result, of the type that was saved.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.save(bf.Fragility(0.5, 0.4, unit="g"), "pump.nc")
        >>> curve = bf.load("pump.nc")
        >>> curve.median.item(), curve.unit
        (0.5, 'g')
    """
    name = os.fspath(path)
    start = read_bytes(path, first=len(HDF5))
    foreign = InputError(f"{name} was not saved by bayesfrag. Give a file from save(...) or from --out.")
    if start != HDF5:
        raise foreign
    try:
        check_whole(Path(path))
        with (
            warnings.catch_warnings(action="ignore"),
            Path(path).open("rb") as file,  # given a name, xarray may reuse a handle on a file since replaced
            xr.open_datatree(file, engine="h5netcdf", decode_cf=False) as tree,
        ):
            if (version := tree.attrs.get("bayesfrag_format")) is None:
                raise foreign
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{name} has format version {version}, and this bayesfrag reads up to {FORMAT_VERSION}. "
                    "Upgrade bayesfrag."
                )
            check_memory(tree.nbytes, f"Loading {name}", "Open it on a larger machine.")
            groups = {
                node.path: xr.decode_cf(node.to_dataset().load(), decode_times=False, decode_timedelta=False)
                for node in tree.subtree
            }
        return _decode(json.loads(groups["/inputs"]["manifest"].values.tobytes()), groups)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        message = f"{name} is truncated or damaged ({str(error)[:120]}). Copy or compute it again."
        raise InputError(message, code="damaged-file") from None
