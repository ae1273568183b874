"""Building blocks for any damage model: what real specimens need beyond a textbook law."""

from .discrepancy import heavy_tailed, persistent_scatter, smooth_correction

__all__ = ["heavy_tailed", "persistent_scatter", "smooth_correction"]
