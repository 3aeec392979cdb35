"""Plain loops, compiled by Numba: the decorators, and the array types that kernels declare."""

from gusto_planner.compiled.kernels import (
    inline,
    inner,
    is_on_demand,
    kernel,
    leaf,
    off_the_clock,
    planning_clock,
)
from gusto_planner.compiled.loading import kernels_on_demand, load_kernels
from gusto_planner.compiled.memory import aligned
from gusto_planner.compiled.signatures import (
    Flags,
    IndexMatrix,
    IndexVector,
    Matrix,
    Tensor3,
    Tensor4,
    Vector,
)

__all__ = [
    "Flags", "IndexMatrix", "IndexVector", "Matrix", "Tensor3", "Tensor4", "Vector", "aligned",
    "inline", "inner", "is_on_demand", "kernel", "kernels_on_demand", "leaf", "load_kernels",
    "off_the_clock", "planning_clock",
]  # fmt: skip
