"""Calibrations that never see the specimens that they are used on."""

from collections.abc import Iterator

from ..errors import check_count
from ..filtering import Calibrated, as_calibrated
from ..loads import Load
from ..model import DamageModel
from ..readings import Readings
from ..statespace import using_threads
from .fitting import default_sampler, fit
from .posterior import essential_tree
from .specimens import Specimens


def held_out(
    model: DamageModel,
    readings: Readings,
    folds: int | None,
    load: Load,
    seed: int,
    threads: int | None,
    *,
    states: str = "integrated",
    refine: int = 1,
    **sampling: float | None,
) -> Iterator[tuple[list[str], Calibrated]]:
    """Yield each fold's specimens, with a prior calibrated on all the others; ``sampling`` holds settings of NUTS.

    Specimens are dealt to folds in turn. By default up to 8 are left out one at a time, and more make 5 folds.
    """
    specimens = readings.split()
    folds = (len(specimens) if len(specimens) <= 8 else 5) if folds is None else folds
    check_count("folds", folds, 2, len(specimens))
    for fold in range(folds):
        names = list(specimens)[fold::folds]
        training = Readings.concatenate(part for name, part in specimens.items() if name not in names)
        with using_threads(threads):
            others = Specimens.lay_out(model, training, load)
            result = fit(others, seed, threads, default_sampler(others, **sampling), states, refine)
            prior = as_calibrated(model, essential_tree(result, seed))
        yield names, prior
