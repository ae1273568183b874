"""Where the dominant damage mode changes, from the energy that each would release."""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError, check_positive
from ..filtering import Track, run_of
from ..results import Result, make_tree, plain
from ..streams import stream

PREFIX = "energy_release_"
_LEVELS = (0.05, 0.5, 0.95)


@dataclass(frozen=True, repr=False, eq=False)
class ModeChanges(Result):
    """The energy balance of a laminate's damage modes. :func:`mode_changes` makes one."""

    _tree: xr.DataTree

    def summary(self) -> dict[str, Any]:
        changes = self._tree["mode_changes"].to_dataset()
        entries = {
            change: {"probability": changes["probability"].sel(change=change).item()}
            | dict(zip(("q05", "q50", "q95"), changes["density"].sel(change=change).values, strict=True))
            for change in changes["change"].values
        }
        return plain({"model": self._tree.attrs["model"], "changes": entries})

    def to_datatree(self) -> xr.DataTree:
        """Return quantiles of each mode's ``energy_release``, and the ``mode_changes``.

        A change's densities are conditional on its happening, which has ``probability``.
        """
        return self._tree.copy(deep=True)


def has_modes(state: Track) -> bool:
    """Tell whether a model gives the energy release of at least two modes."""
    layout = run_of(state).problem.space.layout
    return "crack_density" in layout.states and sum(name.startswith(PREFIX) for name in layout.derived) > 1


def mode_changes(state: Track, *, up_to: float = 1000.0) -> ModeChanges:
    """Find the crack densities at which another mode comes to release the most energy.

    Parameters
    ----------
    state : Track
        Of a model with the state ``crack_density`` and derived quantities ``energy_release_MODE``.
        The uncertainty is that of its parameters.
    up_to : float
        The highest density to look at, in 1/m.

    Examples
    --------
    >>> import ppl_prognostics as ppl
    >>> model = ppl.load_model("cfrp_shear_lag")
    >>> state = ppl.track(model, ppl.read("l1s19", model).until(40_000))
    >>> changes = ppl.mode_changes(state).summary()["changes"]  # at which densities, and how surely
    """
    check_positive(up_to=up_to)
    if not has_modes(state):
        raise InputError(f"{state.model.name} has no crack_density with energy_release_* quantities. Use a cfrp model.")
    run, densities = run_of(state), np.linspace(0, up_to, 401)[1:]
    layout = run.problem.space.layout
    parameters, states = run.draw(1000, stream(run.seed, "modes"))
    modes, curves = [name for name in layout.derived if name.startswith(PREFIX)], []
    for density in densities:
        states = states.copy()
        states[layout.states.index("crack_density")] = density
        values = run.problem.space.quantities(run.problem.place(parameters, states))
        curves.append([values[name] for name in modes])
    energy, names = np.array(curves), [name.removeprefix(PREFIX) for name in modes]
    found = {
        f"{names[old]} to {names[new]}": _first_change(densities, energy, old, new)
        for old, new in permutations(range(len(modes)), 2)
    }
    found = {change: places for change, places in found.items() if len(places)}
    quantiles = np.reshape([np.quantile(places, _LEVELS) for places in found.values()], (len(found), len(_LEVELS)))
    changes = {
        "probability": ("change", np.array([len(places) / states.shape[1] for places in found.values()])),
        "density": (("change", "quantile"), quantiles, {"units": layout.units["crack_density"]}),
    }
    release = (
        ("quantile", "crack_density", "mode"),
        np.quantile(energy, _LEVELS, axis=2),
        {"units": layout.units[modes[0]]},
    )
    groups = {
        "energy_release": xr.Dataset(
            {"rate": release}, {"quantile": list(_LEVELS), "crack_density": densities, "mode": names}
        ),
        "mode_changes": xr.Dataset(changes, {"change": np.array(list(found), dtype=str), "quantile": list(_LEVELS)}),
    }
    return ModeChanges(make_tree(groups, state.model, run.seed))


def _first_change(densities: NDArray, energy: NDArray, old: int, new: int) -> NDArray:
    """Return, for each draw in which it happens, the density where one mode first hands over to another."""
    dominant = energy.argmax(axis=1)
    handed = (dominant[:-1] == old) & (dominant[1:] == new)
    draws = np.flatnonzero(handed.any(axis=0))
    before, lead = handed.argmax(axis=0)[draws], energy[:, old] - energy[:, new]
    share = lead[before, draws] / (lead[before, draws] - lead[before + 1, draws])
    return densities[before] + share * (densities[before + 1] - densities[before])
