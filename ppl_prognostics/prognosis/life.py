"""A prediction of remaining life."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..compile import RAN_AWAY
from ..errors import InputError, check_probability
from ..filtering import Track
from ..results import Result, make_tree, plain, show
from ..sampling import effective_size
from .outlook import Outlook
from .sample import LifeSample
from .subset import Level, SubsetRun

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
FEW_FAILURES = 10
_NINETY = float(special.ndtri(0.95))


@dataclass(frozen=True)
class Inspection:
    """The longest wait that keeps the failure probability under ``risk``, in the model's time unit.

    ``low`` and ``high`` bound its Monte Carlo error at 90%. If ``beyond_horizon``, the risk is not
    reached within the horizon, which is then given as the wait. A wait that cannot be told is NaN.
    """

    risk: float
    wait: float
    low: float
    high: float
    beyond_horizon: bool


@dataclass(frozen=True, repr=False, eq=False)
class Life(Result):
    """The distribution of remaining useful life (RUL), in the model's time unit. :func:`predict` makes one.

    A life that outlasts the horizon is infinite. It is never dropped, so a quantile may be infinite too.

    Attributes
    ----------
    track : Track
        The belief that it starts from.
    horizon : float
        How far past the last reading it looks.
    """

    track: Track
    horizon: float
    _outlook: Outlook
    _sample: LifeSample
    _steps: float
    _subset: SubsetRun | None = None
    _risk: float | None = None

    @property
    def rul(self) -> NDArray:
        """Equally likely remaining lives."""
        sample = self._sample
        return sample.lives[sample.as_chains(sample.weights > 0, len(sample.lives)).ravel()]

    def quantile(self, levels: ArrayLike) -> NDArray:
        """Return quantiles of RUL, at levels between 0 and 1."""
        for level in np.ravel(levels):
            check_probability("A quantile's level", float(level))
        return self._sample.quantiles(levels)

    def reliability(self, span: ArrayLike) -> NDArray:
        """Return the probability of lasting a further ``span``, which may not pass the horizon."""
        return 1 - self._failing_within(span)

    def reliability_index(self, span: ArrayLike) -> NDArray:
        """Return the standard normal quantile of :meth:`reliability`; infinite where no sample fails."""
        return -special.ndtri(self._failing_within(span))

    def _failing_within(self, span: ArrayLike) -> NDArray:
        if not np.all((np.asarray(span) >= 0) & (np.asarray(span) <= self.horizon)):
            raise InputError(f"Reliability is known from 0 to the horizon, {self.horizon:g}. Predict with a longer one.")
        return self._sample.probability(span)

    @property
    def failure_probability(self) -> float:
        """The probability of failure by the horizon."""
        return float(self._sample.probability(self.horizon))

    @property
    def failure_probability_cv(self) -> float:
        """Its Monte Carlo standard error over its value; infinite if no sample failed."""
        probability = self.failure_probability
        return self._sample.error(self.horizon) / probability if probability else np.inf

    @property
    def _failures(self) -> int:
        return int(np.isfinite(self._sample.lives).sum())

    @property
    def _resolution(self) -> tuple[float, float]:
        """The probability of the deepest level, and the number of independent samples in it."""
        if self._subset and len(self._subset.levels) > 1:
            level = self._subset.levels[-1]
            return level.probability, float(level.families)
        cloud = self.track._run.memory.cloud
        particles = float(effective_size(cloud.weights)) if len(cloud.free) else np.inf
        return 1.0, min(len(self._sample.lives), particles)

    @property
    def failure_probability_bound(self) -> float:
        """A 95% upper bound on the probability of failure by the horizon."""
        probability = self.failure_probability
        if self._failures >= FEW_FAILURES:
            return float(min(probability * np.exp(_NINETY * self.failure_probability_cv), 1))
        level, count = self._resolution
        failures = min(probability / level, 0.99) * count
        return float(level * special.betaincinv(failures + 1, count - failures, 0.95))

    def next_inspection(self, risk: float) -> Inspection:
        """Return the longest wait for which the probability of failure stays under ``risk``."""
        check_probability("risk", risk)
        sample = self._sample
        if self.failure_probability_bound <= risk:
            return Inspection(risk, self.horizon, self.horizon, self.horizon, True)
        wait = min(float(sample.quantiles(risk)), self.horizon)
        if np.sum(sample.lives <= wait) < FEW_FAILURES:
            return Inspection(risk, np.nan, np.nan, np.nan, False)
        factor = np.exp(_NINETY * sample.error(wait) / sample.probability(wait))
        low, high = np.minimum(sample.quantiles([risk / factor, risk * factor]), self.horizon)
        return Inspection(risk, wait, float(low), float(high), self.failure_probability < risk)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What to know before acting on it, the filter's warnings included."""
        sample, found, unit = self._sample, [], self.track.model.time_unit
        span = f"the horizon of {show(self.horizon)} {unit}".strip()
        if self._failures < FEW_FAILURES:
            seen = f"Only {self._failures} samples fail" if self._failures else "The part does not fail in any sample"
            advice = {
                None: "Use --method subset to resolve a rarer failure, or a longer --horizon.",
                "plateau": "No sample comes nearer to a limit than the rest: it seems that none can be reached.",
                "cap": "Subset simulation stopped at its deepest level.",
            }.get(self._subset.ending if self._subset else None, "Use more --samples.")
            found.append(f"{seen} within {span}; the probability is below {self.failure_probability_bound:.2g} (95% bound). {advice}")
        elif self.failure_probability_cv > 0.5:
            found.append(f"The failure probability is rough (c.o.v. {self.failure_probability_cv:.2f}). Use more --samples.")
        elif 0.01 < self.failure_probability < 0.95:
            found.append(f"{1 - self.failure_probability:.0%} of lives outlast {span}, so upper quantiles lie beyond it.")
        if (already := float(sample.probability(0))) > 0.01:
            found.append(f"The part is already past its limit with probability {already:.2g}; that counts as RUL 0.")
        if (lost := sample.weights[np.isfinite(sample.lives) & (sample.conditions == RAN_AWAY)].sum()) > 0.001 * self.failure_probability:
            found.append(
                f"With probability {lost:.2g} the equations run away or cease to give numbers before a limit is met. "
                "That counts as failure; check the model's rate over the whole range of its states."
            )
        if self._subset and self.track._posterior()[1]:
            found.append("This filter gives no posterior density, so the tail follows a Gaussian fitted to its particles.")
        if self._risk and np.isnan(self.next_inspection(self._risk).wait):
            found.append(f"Too few samples fail to place a risk of {self._risk:g}. Use --method subset, or more --samples.")
        return (*self.track.warnings, *found)

    def summary(self) -> dict[str, Any]:
        sample, levels = self._sample, np.array(list(QUANTILES.values()))
        quantiles, failed = sample.quantiles(levels), np.isfinite(sample.lives)
        errors = np.array([sample.error(life) if np.isfinite(life) else np.nan for life in quantiles])
        with np.errstate(invalid="ignore"):
            spreads = (sample.quantiles(levels + errors) - sample.quantiles(levels - errors)) / 2
        names = enumerate(self._outlook.kernels.layout.conditions)
        figures = {
            "horizon": self.horizon,
            "rul": dict(zip(QUANTILES, quantiles, strict=True)),
            "rul_mcse": dict(zip(QUANTILES, spreads, strict=True)),
            "end_of_life": dict(zip(QUANTILES, self.track.time + quantiles, strict=True)),
            "end_of_life_given_failure": dict(zip(QUANTILES, self.track.time + sample.quantiles_given_failure(levels), strict=True)),
            "already_failed": sample.probability(0),
            "failure_probability": self.failure_probability,
            "failure_probability_cv": self.failure_probability_cv,
            "failure_probability_bound": self.failure_probability_bound,
            "first_failure": {name: sample.weights[failed & (sample.conditions == number)].sum() for number, name in names},
            "method": "subset" if self._subset else "monte-carlo",
            "failing_samples": self._failures,
            "transitions": self._steps,
        }
        if self._risk:
            inspection = self.next_inspection(self._risk)
            figures["next_inspection"] = asdict(inspection) | {"time": self.track.time + inspection.wait}
        known = self.track.summary()
        del known["warnings"]
        return known | plain(figures | {"warnings": self.warnings})

    @cached_property
    def fan(self) -> xr.Dataset:
        """Quantiles of the states and reported quantities ahead, as if the part ran on past failure."""
        return self._outlook.fan(self._window)

    @property
    def _window(self) -> float:
        """The span ahead in which nearly all failures fall."""
        late = float(self._sample.quantiles(0.97))
        return min(1.2 * late, self.horizon) if late > 0 else self.horizon / 10

    def to_datatree(self) -> xr.DataTree:
        """Return the track's groups, with ``predictions``, ``reliability`` and ``fan``.

        ``failures`` holds the end of life given failure; after subset simulation, ``levels`` is there too.
        """
        base, sample, model = self.track.to_datatree(), self._sample, self._outlook.model
        groups = {name: node.to_dataset() for name, node in base.children.items()}
        groups |= {"predictions": self._draws(sample.weights > 0), "reliability": self._curve(), "fan": self.fan}
        if self._failures:
            groups["failures"] = self._draws(np.isfinite(sample.lives))
        if self._subset:
            columns = {name: ("level", [getattr(level, name) for level in self._subset.levels]) for name in Level.__annotations__}
            groups["levels"] = xr.Dataset(columns, {"level": np.arange(len(self._subset.levels))})
        attributes = {name: value for name, value in base.attrs.items() if name != "seed"}
        attributes |= {"warnings": self.warnings, "horizon": self.horizon, "load": self._outlook.load, "summary": self.summary()}
        attributes |= {"prediction_seed": str(self._outlook.seed), "model_settings": model.settings}
        del attributes["model"]
        return make_tree(groups, model, self.track._engine.seed, **attributes)

    def _draws(self, chosen: NDArray) -> xr.Dataset:
        members = self._sample.as_chains(chosen, min(int(chosen.sum()), 200_000))
        lives, unit, dims = self._sample.lives[members], {"units": self.track.model.time_unit}, ("chain", "draw")
        conditions = {"conditions": ", ".join(self._outlook.kernels.layout.conditions), "comment": "-1: none was met"}
        variables = {
            "rul": (dims, lives, unit),
            "end_of_life": (dims, self.track.time + lives, unit),
            "rul_capped_at_horizon": (dims, np.minimum(lives, self.horizon), unit),
            "censored": (dims, np.isinf(lives).astype("int8")),
            "condition": (dims, np.where(np.isinf(lives), -1, self._sample.conditions[members]), conditions),
        }
        return xr.Dataset(variables, {dim: np.arange(size) for dim, size in zip(dims, lives.shape, strict=True)})

    def _curve(self) -> xr.Dataset:
        early = self._sample.quantiles(np.geomspace(1e-15, 0.01, 60))
        spans = np.unique([*np.linspace(0, self._window, 100), *np.linspace(0, self.horizon, 30), *early[np.isfinite(early)]])
        variables = {
            "reliability": self.reliability(spans),
            "reliability_index": self.reliability_index(spans),
            "failure_probability": self._sample.probability(spans),
            "mcse": [self._sample.error(span) for span in spans],
        }
        time = ("time", self.track.time + spans, {"units": self.track.model.time_unit})
        return xr.Dataset({name: ("time", values) for name, values in variables.items()}, {"time": time})
