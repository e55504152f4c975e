"""Slips in positions and intensities that would give a plausible wrong field."""

from dataclasses import replace

import numpy as np
import scipy  # which loads each of its parts on first use

from bayesfrag.capacity.units import conversion
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.evidence.sites import Shaking, Sites
from bayesfrag.validation import Floats

_FAR = 50.0  # km
_REMOTE = 1000.0  # km
_SUSPECT = 2.5  # standard deviations
_UNLIKELY = 4.0  # standard deviations
_SAME_POINT = 0.001  # km
_ACCELERATIONS = ("g", "%g", "m/s2", "cm/s2")
_HARMLESS = 0.008  # g, or about 8 cm/s2. Logarithms of cm/s2 that are read as cm/s2 stay below it


def _distances(sites: Sites, targets: Sites) -> Floats:
    """From each site to the nearest target, in km."""
    return scipy.spatial.KDTree(targets.kilometres(targets)).query(sites.kilometres(targets))[0]


def _refuse_swapped(sites: Sites, distance: Floats, targets: Sites, others: str) -> None:
    """Refuse sites that are far from the targets, and would be near with their coordinates exchanged."""
    if not sites.geographic or not (far := distance > 4 * _FAR).any():
        return
    suspects = sites.select(far)
    exchanged = _distances(replace(suspects, position=suspects.position[:, ::-1]), targets)
    if (swapped := exchanged < np.minimum(distance[far] / 5, 4 * _FAR)).any():
        first = int(swapped.argmax())
        raise InputError(
            f"{suspects.place(first)} is {distance[far][first]:,.0f} km from {others}, and would be "
            f"{exchanged[first]:,.0f} km with longitude and latitude swapped ({swapped.sum():,} such row(s)). "
            "Exchange them where they are wrong."
        )


def check_positions(sites: Sites, beside: Sites | None = None) -> None:
    """Look for strays from the bulk of the sites, or from those `beside` them."""
    position = sites.kilometres(sites)
    centre = np.quantile(position, 0.5, axis=0, method="lower")
    from_centre = np.hypot(*(position - centre).T)
    bulk = beside or sites.select(from_centre <= np.quantile(from_centre, 0.75, method="lower"))
    distance = _distances(sites, bulk)
    _refuse_swapped(sites, distance, bulk, "the other buildings")
    if (remote := distance > _REMOTE).any():
        warn(
            f"{sites.place(int(remote.argmax()))} is {distance[remote][0]:,.0f} km from the other buildings "
            f"({remote.sum():,} such row(s)). Check the position, its sign, and for metres in place of km.",
            DataWarning,
        )


def check_length_unit(sites: Sites, range: float) -> None:
    """Look for signs that x and y, which state no unit, are not in km."""
    if len(points := np.unique(sites.position, axis=0)) < 20:
        return
    spacing = np.median(scipy.spatial.KDTree(points).query(points, [2])[0])  # each point's nearest is itself
    extent = np.ptp(points, axis=0).max()
    if extent > 2 * _FAR and spacing > range / 4:
        warn(
            f"{sites.source}: the buildings span {extent:,.0f} km and lie about {spacing:.3g} km apart, so that "
            f"few share their shaking over a range of {range:g} km. If x and y are metres, name them "
            "'x [m]' and 'y [m]'; if not, 'x [km]' and 'y [km]'.",
            DataWarning,
        )
    middle = np.abs(points.mean(axis=0))
    could_be_degrees = middle.min() < 90 and middle.max() < 180
    is_far_from_origin = middle.min() > 5 * extent
    if extent < min(range / 5, 2.0) and is_far_from_origin and could_be_degrees:
        warn(
            f"{sites.source}: x and y were taken as km, and span only {extent:.2g}. If they are degrees, name the "
            "columns lon and lat.",
            DataWarning,
        )


def check_medians(sites: Sites) -> None:
    """Look for natural logarithms of cm/s2, which are above zero and close together."""
    low, high = sites.median.min(), sites.median.max()
    if sites.unit is None and len(sites) >= 20 and 2.5 < low < high < 7.6:
        warn(
            f"{sites.source}: the medians state no unit and all lie between {low:.3g} and {high:.3g}, as logarithms "
            "would. If they are, give the intensities themselves; if not, state their --unit.",
            DataWarning,
        )
    if sites.unit in _ACCELERATIONS and high * conversion(sites.unit, "g", what=sites.source) < _HARMLESS:
        warn(
            f"{sites.source}: no median is above {high:.3g} {sites.unit}, which harms no building. Check the unit, and "
            "that these are not logarithms.",
            DataWarning,
        )


def check_like_neighbours(sites: Sites, buildings: Sites, range: float, whose: str) -> None:
    """Look for medians in other terms than those of the surveyed buildings within `range` of them."""
    distance, nearest = scipy.spatial.KDTree(buildings.kilometres(buildings)).query(sites.kilometres(buildings))
    ratio = (sites.median / buildings.median[nearest])[distance < range]
    if ratio.size and abs(typical := np.median(np.log(ratio))) > np.log(5):
        warn(
            f"{sites.source}: {whose} medians are {np.exp(typical):.3g} times those of the buildings next to them. "
            "Check that both are in one unit, and that neither are logarithms.",
            DataWarning,
        )


def check_records(shaking: Shaking) -> None:
    """Look for records that the field cannot hold, or that are in other terms than the medians."""
    stations = shaking.stations
    residuals = shaking.residuals
    if (stations.phi == 0).any():
        raise InputError(
            f"{stations.place(int(stations.phi.argmin()))}: phi is 0 at a station. Give its value before any record."
        )
    if close := sorted(scipy.spatial.KDTree(stations.kilometres(stations)).query_pairs(_SAME_POINT)):
        first, second = close[0]
        raise InputError(
            f"{stations.place(second)} is at the same point as row {stations.row[first]}, and the field has one "
            "value there. Keep one row, with the geometric mean of the records."
        )
    scores = residuals / np.maximum(np.hypot(stations.tau, stations.phi), 0.3)
    worst = int(np.abs(scores).argmax())
    remedy = "Check that records and medians are in one unit, and that neither are logarithms."
    typical = (
        f"{stations.source}: the records are typically {np.exp(np.median(residuals)):.3g} times the medians. {remedy}"
    )
    if abs(np.median(scores)) > _UNLIKELY:
        raise InputError(typical)
    if abs(np.median(scores)) > _SUSPECT:
        warn(typical, DataWarning)
    elif np.abs(scores[worst]) > _UNLIKELY:
        warn(
            f"{stations.place(worst)}: the record is {np.exp(residuals[worst]):.3g} times its median. {remedy}",
            "outlier",
        )


def check_stations(shaking: Shaking, buildings: Sites) -> list[str]:
    """Look for stations that do not belong with the buildings. Distant ones are usual, and get a note."""
    stations = shaking.stations
    reach = 2 * shaking.range
    if not len(stations):
        return []
    distance = _distances(stations, buildings)
    _refuse_swapped(stations, distance, buildings, "every building")
    # A distant station whose median is as high as the buildings' is not where its median was computed.
    is_as_strong = stations.median > np.quantile(buildings.median, 0.1)
    astray = (distance > _REMOTE) | ((distance > max(_FAR, 2 * reach)) & is_as_strong)
    if astray.any() or distance.min() > max(reach, _FAR):
        worst = int(np.argmax(distance * astray) if astray.any() else distance.argmin())
        slips = "swapped longitude and latitude, or a sign" if stations.geographic else "metres in place of km"
        warn(
            f"{stations.place(worst)}: the station is far from every building ({distance[worst]:,.0f} km), and "
            f"informs only the between-event term. Check its position, for {slips}.",
            DataWarning,
        )
    check_like_neighbours(stations, buildings, shaking.range, "the stations'")
    if n_far := int((distance > reach).sum()):
        return [
            f"{n_far} station(s) are over {reach:.3g} km from every building, and inform only the between-event term."
        ]
    return []
