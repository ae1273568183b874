"""A crack that starts late, and may go unseen while it is small: `paris_crack` with an onset and a detection limit.

Nothing grows until `onset`, which each specimen has for itself. Its prior spans 8,000 to 1,200,000 cycles, and comes
from no data set; a fleet narrows it. If the first inspection measures a crack or a notch, the crack starts from that.
If it finds nothing, or there is none, the crack starts from `initial`.

Its scatter is white along the crack, with no persistent part. While a crack is small, that part would only repeat the
specimen's own rate, and would carry a calibration's Gaussian past the edge of the specimen between inspections.

An inspection finds half of the cracks that are as long as the detection limit. How quickly that share rises with the
length is learnt, as `detection_spread`.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel, FirstReading
from ppl_prognostics.blocks import heavy_tailed, probability_of_detection
from ppl_prognostics.blocks.paris import REFERENCE_RANGE, corrected_paris_rate, grow_roughly, relative_sif_range
from ppl_prognostics.errors import check_positive
from ppl_prognostics.mechanics import paris_rate


def build(
    threshold: float = 49.8,
    width: float = 152.4,
    stress_range: float = 48.28,
    stress_ratio: float = 0.0,
    walker: float = 0.5,
    k_threshold: float = 0.0,
    geometry: str = "centre",
    load_range: float = 5.0,
    thickness: float = 10.0,
    initial: float | None = None,
    textbook: bool = False,
    detection_limit: float = 1.0,
) -> DamageModel:
    """Build the model.

    Parameters
    ----------
    threshold, width, stress_range, stress_ratio, walker, k_threshold, geometry, load_range, thickness, textbook
        As for ``paris_crack``.
    initial
        The length from which a crack grows that has not been measured, mm. By default, half the detection limit.
    detection_limit
        The length that an inspection finds half of the time, mm.
    """
    check_positive(detection_limit=detection_limit, initial=initial)
    check_positive(k_threshold=k_threshold, allow_zero=True)
    with DamageModel() as model:
        onset = model.set_unit(model.varies(pm.LogNormal("onset", math.log(1e5), 1.5), spread=0.5), "cycles")
        log_rate = model.varies(pm.Normal("log_rate", math.log(5e-5), 1.5), spread=0.3)
        exponent = model.varies(pm.Normal("exponent", 3.2, 0.6), spread=0.3)
        noise = model.set_unit(pm.LogNormal("noise", math.log(0.05), 1.2), "mm")
        start = FirstReading(initial or detection_limit / 2, sd=noise, or_typical=True)
        length = model.state("crack_length", initial=start, unit="mm")
        sif = relative_sif_range(
            model,
            length,
            geometry=geometry,
            threshold=threshold,
            width=width,
            thickness=thickness,
            stress_range=stress_range,
            load_range=load_range,
            stress_ratio=stress_ratio,
            walker=walker,
            runs_away=False,  # after a long gap, a crack that is a little too fast must not drop out of a calibration
        )
        started = model.time > onset
        if textbook:
            model.grow(length, rate=started * paris_rate(sif, log_rate, exponent, k_threshold / REFERENCE_RANGE))
        else:
            grow_roughly(model, length, started * corrected_paris_rate(sif, log_rate, exponent, k_threshold))
        spread = pm.LogNormal("detection_spread", math.log(0.3), 0.6)
        model.measure(
            "crack_length",
            pm.Normal.dist(length, noise) if textbook else heavy_tailed(length, noise),
            detection=probability_of_detection(length, median=detection_limit, spread=spread),
        )
        model.fails_when(length >= threshold)
    return model
