"""From a model's graph to SIMD machine code. This is the only package that knows LLVM."""

from .draws import draw_parameters, draw_readings
from .filter_kernel import Mode
from .kernels import Filtered, Kernels, compiled
from .machine import available_cores, using_threads
from .moments import belief_size
from .noise import draw_keys
from .passage_kernel import RAN_AWAY

__all__ = [
    "RAN_AWAY",
    "Filtered",
    "Mode",
    "Kernels",
    "available_cores",
    "belief_size",
    "compiled",
    "draw_keys",
    "draw_parameters",
    "draw_readings",
    "using_threads",
]
