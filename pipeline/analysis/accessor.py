"""`cube.tadm`: plots and tables of a result cube."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pipeline.analysis import curves, plots, tables
from pipeline.analysis.canvas import Panels
from pipeline.analysis.complex_values import unfolded
from pipeline.analysis.operators import TRANSPORT, transport
from pipeline.analysis.slices import positions, scanned_parameters, select
from tadm_core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CubeAccessor"]

_Hue = str | Sequence[str] | None


class CubeAccessor:
    """Plots and tables of a cube, finished or not.

    A plot takes coordinates as keywords, each a value or a list: ``L=25, method="mpo_T-"``.
    The dimensions in `hue` become lines, `seed` is averaged over, and the others become panels.
    With `ax`, they all become lines in those axes. It returns the axes, or a flat array of them.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def sel(self, /, **where: Any) -> xr.Dataset:
        """Like `Dataset.sel`, but ``method="mpo_T-"`` selects as any other dimension does."""
        return self._cube.isel(positions(self._cube, where))

    def table(self, /, *variables: str) -> pd.DataFrame:
        """A tidy table: a row for each point and operator, and a column for each variable.

        Without names, it has all that is one number there. ``table("osee")`` has a row a bond.
        """
        return tables.tidy(self._cube, variables)

    def failed(self) -> pd.DataFrame:
        """The failed points, measurements and references, each with its coordinates and cause."""
        return tables.failed(unfolded(self._cube))

    def drude_weight(self) -> xr.Dataset:
        """⟨J|J̄⟩/L of each operator as `drude_weight`, with `_lower` and `_upper` bounds."""
        return transport(self._cube, "drude_weight")

    def diffusion_constant(self, variance: float | None = None) -> xr.Dataset:
        """D(τ) of the named currents as `diffusion_constant`, with `_lower` and `_upper` bounds.

        For a current of your own, give the `variance` of its charge, for each site.
        """
        return transport(self._cube, "diffusion_constant", variance)

    def plot_convergence(
        self,
        variable: str | None = None,
        /,
        *,
        hue: _Hue = "method",
        ax: "Axes | None" = None,
        **where: Any,
    ) -> Panels:
        """A variable against D, with its estimate for D → ∞, the answer and the references."""
        cube = select(self._cube, where)
        return plots.convergence(cube, _name(cube, variable), _dims(cube, hue), ax)

    def plot_scaling(
        self,
        variable: str | None = None,
        /,
        *,
        hue: _Hue = "method",
        ax: "Axes | None" = None,
        **where: Any,
    ) -> Panels:
        """The answer against L; or a variable's estimate, else its value at the highest D."""
        return self.plot_scan("L", variable, hue=hue, ax=ax, **where)

    def plot_scan(
        self,
        parameter: str | None = None,
        variable: str | None = None,
        /,
        *,
        hue: _Hue = "L",
        ax: "Axes | None" = None,
        **where: Any,
    ) -> Panels:
        """As `plot_scaling`, against a model parameter or tau; by default the first one scanned."""
        cube = select(self._cube, where)
        parameter = parameter or next(iter(scanned_parameters(cube)), None)
        if parameter is None:
            raise InputError("nothing is scanned. Give a model parameter or tau a list of values.")
        dims = _dims(cube, hue)
        is_of_rungs = "D" in dims or not {"method", "D"}.isdisjoint(where)
        name = _name(cube, variable) if variable or is_of_rungs else curves.headline(cube)
        return plots.scan(cube, parameter, name, dims, ax)

    def plot_osee(
        self, variable: str = "osee", /, *, hue: _Hue = "D", ax: "Axes | None" = None, **where: Any
    ) -> Panels:
        """`osee`, `operator_osee` or `doubled_osee` along the chain."""
        cube = select(self._cube, where)
        return plots.osee(cube, variable, _dims(cube, hue), ax)

    def plot_profile(
        self, /, *, hue: _Hue = "method", ax: "Axes | None" = None, **where: Any
    ) -> Panels:
        """The profile at the highest finished D; by default of the component "n", or else "z"."""
        cube = self._one_component(where)
        return plots.profile(cube, _dims(cube, hue), ax)

    def plot_correlation(
        self,
        variable: str = "connected_correlation",
        /,
        *,
        hue: _Hue = "method",
        ax: "Axes | None" = None,
        **where: Any,
    ) -> Panels:
        """A correlation against the distance, as the mean over all pairs; ``site=3`` fixes one."""
        cube = self._one_component(where)
        return plots.correlation(cube, variable, _dims(cube, hue), ax)

    def plot_structure_factor(
        self,
        variable: str = "structure_factor",
        /,
        *,
        hue: _Hue = "method",
        ax: "Axes | None" = None,
        **where: Any,
    ) -> Panels:
        """`structure_factor` or `connected_structure_factor` against the wavenumber."""
        cube = self._one_component(where)
        return plots.structure_factor(cube, variable, _dims(cube, hue), ax)

    def plot_autocorrelation(
        self,
        variable: str = "autocorrelation",
        /,
        *,
        hue: _Hue = "L",
        ax: "Axes | None" = None,
        **where: Any,
    ) -> Panels:
        """`autocorrelation`, `drude_weight` or `diffusion_constant` against tau, within bounds."""
        cube = select(self._cube, where)
        cube = transport(cube, variable) if variable in TRANSPORT else cube
        if "tau" not in cube.coords:
            cube = cube.expand_dims(tau=[math.inf])
        return plots.scan(cube, "tau", variable, _dims(cube, hue), ax)

    def plot_support(self, /, *, hue: _Hue = "L", ax: "Axes | None" = None, **where: Any) -> Panels:
        """`operator_support` along the chain, at the highest finished D."""
        cube = select(self._cube, where)
        return plots.support(cube, _dims(cube, hue), ax)

    def _one_component(self, where: dict[str, Any]) -> xr.Dataset:
        present = (
            self._cube["component"].to_numpy().tolist() if "component" in self._cube.dims else []
        )
        default = [{"component": name} for name in ("n", "z") if name in present] or [{}]
        return select(self._cube, default[0] | where)

    def plot_history(
        self, variable: str = "history", /, *, ax: "Axes | None" = None, **where: Any
    ) -> Panels:
        """`history`, `operator_history` or `doubled_history`: the objective, sweep by sweep."""
        return plots.history(select(self._cube, where), variable, ax)


def _name(cube: xr.Dataset, variable: str | None) -> str:
    return variable or curves.default_variable(cube)


def _dims(cube: xr.Dataset, hue: _Hue) -> list[str]:
    dims = [hue] if isinstance(hue, str) else list(hue or ())
    # This refuses a name that is no dimension. The defaults may have been dropped by the user.
    positions(cube, {dim: () for dim in dims if dim not in ("method", "L", "D")})
    return dims
