"""A recipe's PyMC model as a function that nutpie can sample.

nutpie's own compiler wraps the model anew on every call, which takes 10 s or more. PyTensor keeps the bare
function on disk, and here a graph met before in this process is only given its new data.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pymc import pytensorf

from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.validation import Floats

_MOST_KEPT = 32
_kept: OrderedDict[Hashable, "_Graph"] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class _Graph:
    model: Any
    function: Any  # of the flat parameters: the log density, its gradient and each output

    @classmethod
    def of(cls, recipe: Recipe) -> "_Graph":
        model = recipe.model()
        outputs = model.replace_rvs_by_values([model[name] for name in recipe.outputs])
        (logp, *outputs), flat = pytensorf.join_nonshared_inputs(
            model.initial_point(), [model.logp(), *outputs], model.value_vars
        )
        logp = pytensorf.rewrite_pregrad(logp)
        results = [logp, pytensor.grad(logp, flat), *map(pt.atleast_1d, outputs)]
        function = pytensorf.compile([flat], results, mode="NUMBA")
        function.vm.jit_fn.targetoptions["nogil"] = True  # so that chains run side by side
        return cls(model, function)


def compiled(recipe: Recipe) -> Any:
    """The model as nutpie takes it. A scalar output comes as a vector of one."""
    with _lock:
        key = recipe.structure
        graph = _kept[key] = _kept.pop(key) if key in _kept else _Graph.of(recipe)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
        model, evaluate = graph.model, graph.function.vm.jit_fn
        for name, values in recipe.data.items():
            model[name].set_value(np.array(values, dtype=model[name].dtype))
        data = [np.asarray(variable.get_value()) for variable in graph.function.get_shared()]
        point = model.initial_point()
    pieces = [(np.ravel(point[value.name]), model.values_to_rvs[value].name) for value in model.value_vars]
    start = np.concatenate([values for values, _ in pieces])
    jitter = np.concatenate([np.full(len(values), name not in recipe.steady) for values, name in pieces])
    shapes = [np.shape(output) for output in evaluate(start, *data)[2:]]

    def density(flat: Floats) -> tuple[float, Floats]:
        logp, gradient, *_ = evaluate(flat, *data)
        return float(logp), np.ascontiguousarray(gradient)

    def outputs(flat: Floats) -> dict[str, Floats]:
        return dict(zip(recipe.outputs, map(np.array, evaluate(flat, *data)[2:]), strict=True))

    return from_pyfunc(
        len(start),
        lambda: density,
        lambda *_: outputs,
        [np.dtype(float)] * len(shapes),
        shapes,
        list(recipe.outputs),
        make_initial_point_fn=lambda seed: start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start)),
    )
