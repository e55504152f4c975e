"""Two PyTensor operators that bring their own gradients.

Written out as graphs, the tail-safe formulas take most of a minute to compile and run five times slower.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayesfrag.capacity.families import LOG_ROOT_2PI, get_family
from bayesfrag.inference.models import normals
from bayesfrag.inference.models.normals import exact_log_ndtr, log_interval
from bayesfrag.inference.models.terms import Kind
from bayesfrag.kernels import kernel
from bayesfrag.validation import Floats, Ints

Tensor = Any
_EXACT, _BELOW, _ABOVE, _UNDAMAGED = map(int, (Kind.EXACT, Kind.BELOW, Kind.ABOVE, Kind.UNDAMAGED))
_STEP = 1e-5  # of the central differences


@kernel(error_model="numpy")
def normal_terms_with_slopes(kind: Ints, upper: Floats, lower: Floats) -> tuple[Floats, Floats, Floats]:
    """Each term's log probability from its two standard normal scores, and its slope in each."""
    value = np.empty(len(kind))
    by_upper = np.zeros(len(kind))
    by_lower = np.zeros(len(kind))
    for i in range(len(kind)):
        if kind[i] == _EXACT:
            value[i] = -(upper[i] ** 2) / 2 - LOG_ROOT_2PI
            by_upper[i] = -upper[i]
        elif kind[i] == _BELOW:
            value[i], by_upper[i] = exact_log_ndtr(upper[i])
        elif kind[i] == _ABOVE or kind[i] == _UNDAMAGED:
            value[i], slope = exact_log_ndtr(-lower[i])
            by_lower[i] = -slope
        else:
            value[i], by_lower[i], by_upper[i] = log_interval(lower[i], upper[i])
    return value, by_upper, by_lower


class _VectorOp(Op):
    """Vectors in and out. The later outputs are the slopes of the earlier, and have no gradient."""

    outputs: int

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(map(pt.as_tensor, inputs)), [pt.dvector() for _ in range(self.outputs)])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        for cell, values in zip(storage, self.compute(*inputs), strict=True):
            cell[0] = values

    def compute(self, *inputs: Any) -> tuple[Floats, ...]:
        raise NotImplementedError

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], grads: list[Tensor]) -> list[Tensor]:
        return self.L_op(inputs, outputs, grads)  # PyTensor 3 knows the method by this name


class NormalTerms(_VectorOp):
    """`normal_terms_with_slopes` in a graph."""

    __props__ = ()
    outputs = 3

    def compute(self, *inputs: Any) -> tuple[Floats, ...]:
        return normal_terms_with_slopes(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * 3, [True] * 3, [True] * 3]

    def L_op(self, inputs: list[Tensor], outputs: list[Tensor], grads: list[Tensor]) -> list[Tensor]:
        if not all(isinstance(grad.type, DisconnectedType) for grad in grads[1:]):
            raise NotImplementedError("The likelihood has first derivatives only.")
        _, by_upper, by_lower = outputs
        return [DisconnectedType()(), grads[0] * by_upper, grads[0] * by_lower]


@register_funcify_default_op_cache_key(NormalTerms)
def _compiled_normal_terms(op: NormalTerms, **_: Any) -> tuple[Any, int]:
    sources = Path(__file__).read_bytes() + Path(normals.__file__).read_bytes()
    return normal_terms_with_slopes, zlib.crc32(sources)  # after an edit, PyTensor compiles it anew


class FamilyScores(_VectorOp):
    """From offset = ln(demand / median) and beta: z = Phi^-1(F), ln(dz / d offset), and their slopes.

    The slopes are central differences. They only steer NUTS, which accepts or rejects on the values.
    """

    __props__ = ("family",)
    outputs = 6

    def __init__(self, family: str) -> None:
        self.family = family

    def compute(self, *inputs: Any) -> tuple[Floats, ...]:
        offset, beta = inputs
        shape = get_family(self.family)
        step = _STEP * np.minimum(beta, 1.0)
        # The rows are the point itself, a step up and down in the offset, and a step up and down in beta.
        offsets = offset + step * np.array([[0], [1], [-1], [0], [0]])
        betas = beta + step * np.array([[0], [0], [0], [1], [-1]])
        with np.errstate(all="ignore"):
            z = np.clip(shape.score(np.exp(offsets), 1.0, betas), -1e100, 1e100)
            log_density = shape.logpdf(np.exp(offsets), 1.0, betas)
            log_slope = np.nan_to_num(log_density + offsets + z**2 / 2 + LOG_ROOT_2PI, neginf=-1e200)
            slopes = [(values[up] - values[up + 1]) / (2 * step) for values in (z, log_slope) for up in (1, 3)]
        return z[0], log_slope[0], *slopes

    def L_op(self, inputs: list[Tensor], outputs: list[Tensor], grads: list[Tensor]) -> list[Tensor]:
        used = [i for i, grad in enumerate(grads) if not isinstance(grad.type, DisconnectedType)]
        if max(used) > 1:
            raise NotImplementedError("The likelihood has first derivatives only.")
        # After the two values come their slopes: that of value i in input j is output 2 + 2 i + j.
        return [sum(grads[i] * outputs[2 + 2 * i + j] for i in used) for j in (0, 1)]
