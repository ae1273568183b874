"""From a model's graph to SIMD machine code. This is the only package that knows LLVM."""

from .density import PriorDensity
from .draws import draw_parameters, draw_readings
from .filter_kernel import Mode
from .kernels import Filtered, Kernels, compiled
from .likelihood_kernel import tape_size
from .machine import available_cores, using_threads
from .moments import belief_size
from .noise import draw_keys
from .passage_kernel import RAN_AWAY

__all__ = [
    "RAN_AWAY",
    "Filtered",
    "Kernels",
    "Mode",
    "PriorDensity",
    "available_cores",
    "belief_size",
    "compiled",
    "draw_keys",
    "draw_parameters",
    "draw_readings",
    "tape_size",
    "using_threads",
]
