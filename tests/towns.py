"""Made-up damage surveys of known truth. The field is drawn at each building from its full covariance matrix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, spatial

import bayesfrag as bf

TAU, PHI, RANGE = 0.35, 0.6, 12.0
FIELD = {"tau": TAU, "phi": PHI, "range": RANGE}
CURVES = {"brick": ((0.2, 0.45), 0.55), "frame": ((0.35, 0.8), 0.45)}
PGA = "pga [g]"


def covariance(a, b):
    return TAU**2 + PHI**2 * np.exp(-3 * spatial.distance.cdist(a, b) / RANGE)


def given_stations(points, stations):
    """The mean and covariance of the field at some points, by the textbook's kriging."""
    at, seen = stations[["x", "y"]].to_numpy(), np.log(stations["recorded"] / stations[PGA]).to_numpy()
    gain = np.linalg.solve(covariance(at, at), covariance(at, points)).T
    return gain @ seen, covariance(points, points) - gain @ covariance(at, points)


@dataclass
class Town:
    buildings: pd.DataFrame
    stations: pd.DataFrame
    residual: np.ndarray

    def read(self, **keywords):
        return bf.read_survey(self.buildings, **({"by": "class", "stations": self.stations} | FIELD | keywords))


def town(seed, size=600, *, villages=20, scatter=0.6, side=30.0, stations=4, curves=CURVES, weight=0.0, districts=5):
    """Villages around an epicentre. `weight` is the share of capacity variance common to a square district."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, side, (villages, 2))
    position = centres[np.arange(size) % villages] + rng.normal(0, scatter, (size, 2))
    points = np.vstack([position, rng.uniform(0, side, (stations, 2))])
    residual = linalg.cholesky(covariance(points, points) + 1e-9 * np.eye(len(points)), lower=True)
    residual = residual @ rng.normal(size=len(points))
    median = 0.7 / (1 + np.hypot(*(points - side / 2).T) / (side / 5))
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], PGA: median, "recorded": median * np.exp(residual)})
    kind, district = rng.integers(len(curves), size=size), (position // (side / districts)).astype(int) @ [1, 1000]
    group = pd.factorize(district)[0]
    epsilon = np.sqrt(weight) * rng.normal(size=group.max() + 1)[group] + np.sqrt(1 - weight) * rng.normal(size=size)
    medians, betas = (np.array(values) for values in zip(*curves.values(), strict=True))
    state = (table["recorded"].to_numpy()[:size, None] > medians[kind] * np.exp(betas[kind] * epsilon)[:, None]).sum(1)
    labels = {"class": np.array(list(curves))[kind], "district": [f"D{g}" for g in group], "state": state}
    return Town(table[:size].drop(columns="recorded").assign(**labels), table[size:], residual[:size])
