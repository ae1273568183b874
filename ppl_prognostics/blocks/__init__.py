"""Building blocks for any damage model: what real specimens need beyond a textbook law."""

from .detection import probability_of_detection
from .discrepancy import heavy_tailed, persistent_scatter, smooth_correction

__all__ = ["heavy_tailed", "persistent_scatter", "probability_of_detection", "smooth_correction"]
