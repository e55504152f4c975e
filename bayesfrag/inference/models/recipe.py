"""A PyMC model, described apart from its data so that one compilation serves many data sets."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfrag.capacity.traces import ABOUT

Tensor = Any
Data = Mapping[str, Tensor]


def part_of(data: Data, prefix: str) -> dict[str, Tensor]:
    """The arrays whose names have this prefix, without it."""
    return {name.removeprefix(prefix): value for name, value in data.items() if name.startswith(prefix)}


@dataclass(frozen=True, eq=False)
class Recipe:
    """`build(data, **settings)` adds the variables to the model in whose context it is called.

    The graph may depend on the settings, the names of the data and the lengths of the coordinates, and on
    nothing else. `outputs` gives the dimensions of each variable that a result keeps.
    """

    build: Callable[..., None]
    settings: Mapping[str, Hashable]
    data: Mapping[str, Any]
    outputs: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, list[Any]] = field(default_factory=dict)
    steady: tuple[str, ...] = ()  # variables whose starting value must not be jittered

    @property
    def structure(self) -> tuple[Any, ...]:
        """Equal for two recipes whose graphs are the same."""
        lengths = tuple((name, len(values)) for name, values in self.coords.items())
        data = tuple((name, np.ndim(values), np.asarray(values).dtype.kind) for name, values in self.data.items())
        return self.build, tuple(self.settings.items()), data, tuple(self.outputs), lengths

    def model_for_user(self, **about: str | None) -> Any:
        """The `pm.Model`, which says what its curves are of.

        A trace stores a single number as an array of one. PyMC would take that for changed data, and draw whatever
        depends on it from the prior again in a posterior predictive, so here each is an array of one from the start.
        """
        import pymc as pm

        with pm.Model(coords=dict(self.coords)) as model:
            stored = {name: pm.Data(name, np.atleast_1d(values)) for name, values in self.data.items()}
            self.build({name: x if np.ndim(self.data[name]) else x[0] for name, x in stored.items()}, **self.settings)
            describe_model(**about)
        return model

    def model(self) -> Any:
        """The `pm.Model`."""
        import pymc as pm

        with pm.Model(coords=dict(self.coords)) as model:
            data = {name: pm.Data(name, np.asarray(values)) for name, values in self.data.items()}
            self.build(data, **self.settings)
        return model


def describe_model(**about: str | None) -> None:
    """Put the family, the measure and the unit among the open model's data, for `Fragility.from_draws` to find."""
    import pymc as pm

    labels = [f"{name}={value}" for name, value in about.items() if value]
    pm.modelcontext(None).add_coord(ABOUT, labels)
    pm.Data("curves", np.ones(len(labels)), dims=ABOUT)
