"""An OpenQuake job.ini for a damage scenario whose ground-motion fields are given."""

import ast
import configparser
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bayesfrag.display import listing
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.openquake.assets import PERIODS
from bayesfrag.formats.tables.files import read_bytes
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.validation import Floats, choice, floats, nearest, positive, whole

_LOSS_TYPES = ("structural", "nonstructural", "contents", "business_interruption")
_FIELDS = ("gmfs_csv", "gmfs_file")
_MESHES = ("sites_csv", "site_model_file")
_FRAGILITIES = ("fragility_file", "groundshaking_fragility_file", *(f"{name}_fragility_file" for name in _LOSS_TYPES))
_APPLIED = (
    *_FIELDS,
    *_MESHES,
    *_FRAGILITIES,
    "aggregate_by",
    "asset_hazard_distance",
    "calculation_mode",
    "consequence_file",
    "description",
    "exposure_file",
    "number_of_ground_motion_fields",
    "region",
    "sites",
    "taxonomy_mapping_csv",
    "time_event",
)
# These steer OpenQuake's own random numbers, its outputs or its use of the machine, or make fields if none are given.
_WITHOUT_EFFECT = re.compile(
    r"(random|master|ses)_seed|export_dir|exports|concurrent_tasks|max_sites_disagg|max_potential_gmfs"
    r"|discrete_damage_distribution|modal_damage_state|custom_site_id|individual_(rlzs|curves)|quantiles|mean"
    r"|avg_losses|collect_rlzs|secondary_perils|intensity_measure_types|truncation_level|maximum_distance"
    r"|ground_motion_correlation_(model|params)|cross_correlation|reference_\w+|rupture_mesh_spacing"
    r"|continuous_fragility_discretization|steps_per_interval"
)
_EXPORT_ADVICE = (
    "Run its hazard in OpenQuake, export the fields with `oq export gmf_data`, and name the two files as gmfs_csv and "
    "sites_csv in a job with calculation_mode = scenario_damage"
)
_USUAL_REACH_KM = 15.0


@dataclass(frozen=True)
class ScenarioJob:
    """What a job states. `sites` is a file, rows of lon and lat, or None where the assets' own places are the sites."""

    description: str
    exposure: Path
    fields: Path
    sites: Path | Floats | None
    loss_type: str
    fragility: Path
    mapping: Path | None
    consequences: tuple[Path, ...]
    period: str
    region: Floats | None
    reach_km: float
    stated_events: int | None
    tags: tuple[str, ...]
    keys_without_effect: tuple[str, ...]


def _settings(path: FilePath) -> dict[str, str]:
    """The keys of all sections, whose names mean nothing to OpenQuake."""
    parser = configparser.ConfigParser(interpolation=None)
    try:
        parser.read_file(read_bytes(path).decode("utf-8-sig").splitlines(), str(path))
    except (configparser.Error, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"This is not a job.ini in UTF-8 ({cause}). Correct it there.") from None
    settings: dict[str, str] = {}
    for section in parser.sections():
        for key, value in parser.items(section):
            if settings.setdefault(key, value) != value:
                raise InputError(f"The key {key} has two values. Keep one.")
    return {key: value for key, value in settings.items() if value}


def _check_kind(settings: Mapping[str, str]) -> None:
    mode = settings.get("calculation_mode", "not stated")
    if mode != "scenario_damage":
        raise InputError(f"The calculation_mode is {mode}, and only damage scenarios are run. {_EXPORT_ADVICE}.")
    if not settings.keys() & set(_FIELDS):
        raise InputError(
            f"The job has no gmfs_csv, so it needs a ground-motion model or a ShakeMap. {_EXPORT_ADVICE}, in place of "
            "the keys of the rupture and the model."
        )
    if not settings.keys() & set(_FRAGILITIES):
        raise InputError("The job has no fragility model. Name one with structural_fragility_file.")
    if "exposure_file" not in settings:
        raise InputError("The job has no exposure model. Name one with exposure_file.")
    refused = [key for key in settings if key not in _APPLIED and not _WITHOUT_EFFECT.fullmatch(key)]
    if refused:
        raise InputError(
            f"The key(s) {listing(refused)} could change the result, and bayesfrag does not apply them."
            f"{nearest(refused[0], _APPLIED)} Remove them to run the job without them."
        )


def _only_value(settings: Mapping[str, str], keys: tuple[str, ...]) -> str | None:
    """The value of the one key that is given, of several that say the same."""
    given = [key for key in keys if key in settings]
    if len({settings[key] for key in given}) > 1:
        raise InputError(f"The keys {' and '.join(given)} say the same thing in different ways. Keep one.")
    return settings[given[0]] if given else None


def _as_dict(text: str, key: str, default_name: str) -> dict[str, object]:
    """A value that may be a Python dict, as some of OpenQuake's are."""
    if not text.startswith("{"):
        return {default_name: text}
    try:
        return dict(ast.literal_eval(text))
    except (ValueError, SyntaxError, TypeError, RecursionError):
        raise InputError(f"{key} is not well formed. Write it as {{'{default_name}': 'file'}}.") from None


def _fragility_file(settings: Mapping[str, str], loss_type: str | None) -> tuple[str, str]:
    """The loss type that is run, and the file of its fragility model."""
    files: dict[str, object] = {}
    for key in filter(settings.__contains__, _FRAGILITIES):
        own_type = key.removesuffix("_fragility_file")
        own = _as_dict(settings[key], key, own_type if own_type in _LOSS_TYPES else "structural")
        if own.keys() & files.keys():
            raise InputError(f"{key} names a second fragility model for one loss type. Keep one.")
        files |= own
    if loss_type is None:
        loss_type = "structural" if "structural" in files else next(iter(files), "structural")
        if len(files) > 1:
            warn(
                f"The job has fragility models for {listing(files)}, and that for {loss_type} was run. Run each of "
                "the others with --loss-type (loss_type=).",
                "unused-option",
            )
    return loss_type, str(files[choice(loss_type, files, "Among the job's fragility models, the loss type")])


def _consequence_files(text: str | None) -> list[str]:
    by_tag = _as_dict(text, "consequence_file", "taxonomy") if text else {}
    if others := [str(tag) for tag in by_tag if tag != "taxonomy"]:
        raise InputError(f"consequence_file goes by {listing(others)}, which is not applied. Give it by taxonomy.")
    files = by_tag.get("taxonomy", [])
    return list(map(str, files)) if isinstance(files, list | tuple) else [str(files)]


def _points(text: str, key: str) -> Floats:
    """Rows of longitude and latitude. A third number, the depth, does not matter here."""
    bare = re.sub(r"(?is)^POLYGON\s*\(\((.*)\)\)$", r"\1", text)
    points = [point.split()[:2] for point in bare.rstrip(", ").split(",")]
    if any(len(point) < 2 for point in points):
        raise InputError(f"{key} is not a list of points. Write it as 15.4 38.2, 15.5 38.1, and so on.")
    return floats(points, key)


def _job(settings: Mapping[str, str], folder: Path, loss_type: str | None) -> ScenarioJob:
    _check_kind(settings)
    fields = str(_only_value(settings, _FIELDS))
    if not fields.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"The fields in {fields} are not one CSV file. {_EXPORT_ADVICE}.")
    if settings["exposure_file"].count(".xml") > 1:
        raise InputError("exposure_file names several models. Name all their CSV files under <assets> in one.")
    mesh = _only_value(settings, (*_MESHES, "sites"))
    sites: Path | Floats | None = None
    if "sites" in settings:
        sites = _points(settings["sites"], "sites")
    elif mesh is not None:
        sites = folder / mesh
    loss_type, fragility = _fragility_file(settings, loss_type)
    reach = _as_dict(settings.get("asset_hazard_distance", str(_USUAL_REACH_KM)), "asset_hazard_distance", "default")
    if set(reach) != {"default"}:
        raise InputError("asset_hazard_distance differs by kind, which is not applied. Give one distance in km.")
    tags = re.findall(r"[^,;\s]+", settings.get("aggregate_by", ""))
    events = settings.get("number_of_ground_motion_fields")
    return ScenarioJob(
        description=" ".join(settings.get("description", "").split()),
        exposure=folder / settings["exposure_file"],
        fields=folder / fields,
        sites=sites,
        loss_type=loss_type,
        fragility=folder / fragility,
        mapping=folder / settings["taxonomy_mapping_csv"] if "taxonomy_mapping_csv" in settings else None,
        consequences=tuple(folder / name for name in _consequence_files(settings.get("consequence_file"))),
        period=choice(settings.get("time_event", "avg"), ("avg", *PERIODS), "The time_event"),
        region=_points(settings["region"], "region") if "region" in settings else None,
        reach_km=float(positive(str(reach["default"]), "asset_hazard_distance")),
        stated_events=None if events is None else whole(float(floats(events, "The number of fields")), "Their number"),
        tags=tuple(dict.fromkeys("site" if tag == "site_id" else tag for tag in tags)),
        keys_without_effect=tuple(key for key in settings if key not in _APPLIED),
    )


def read_job(path: FilePath, loss_type: str | None = None) -> ScenarioJob:
    """The job in a file. One of another kind, or with a key that could change the result unapplied, is refused."""
    try:
        return _job(_settings(path), Path(path).parent, loss_type)
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(str(error), place=str(path))) from None
