"""Steps in real or imaginary time by TeNPy: TEBD for neighbour couplings, otherwise TDVP."""

from __future__ import annotations

from typing import Any

import numpy as np

from tadm_core.interop._channels import operator_channels
from tadm_core.interop._sites import tenpy_site
from tadm_core.interop.optional import require
from tadm_core.interop.tenpy import mpo_from_channels, to_tenpy
from tadm_core.models.operator import Operator, has_odd_terms
from tadm_core.models.site_units import in_site_units
from tadm_core.models.sites import assumed_site
from tadm_core.models.state import State
from tadm_core.networks import algebra
from tadm_core.networks.compression import compress
from tadm_core.networks.train import Array, Train
from tadm_core.resuming import Snapshot

__all__ = ["Stepper", "with_ancillas"]

_LEGS = ["vL", "p", "vR"]
_SMALLEST_SCHMIDT_VALUE = {"TEBD": 1e-8, "TDVP": 1e-10}
_STEP = {"TEBD": 0.2, "TDVP": 0.1}
"""Steps in the time unit of one site. TEBD is of fourth order and TDVP of second."""


def with_ancillas(tensors: tuple[Array, ...]) -> tuple[Array, ...]:
    """An MPO times the identity on a second copy of each site, the two fused into one."""
    return tuple(np.kron(tensor, np.eye(tensor.shape[1])[None, :, :, None]) for tensor in tensors)


class Stepper:
    """Applies exp(-iHt) to TeNPy states; with `purified`, to states that carry ancillas."""

    def __init__(self, hamiltonian: Operator, max_bond: int, *, purified: bool = False) -> None:
        self._tenpy = tenpy = require("tenpy")
        self._max_bond = max_bond
        self._tebd: Any = None
        self._unit, _, self._scale = in_site_units(hamiltonian)
        channels = tuple(operator_channels(hamiltonian))
        for tensor in channels:
            tensor[:-1, :, :, -1] /= self._scale  # TeNPy's thresholds assume energies near 1
        if purified:
            channels, self._unit = with_ancillas(channels), Train(with_ancillas(self._unit.tensors))
        self._sites = [tenpy_site(assumed_site(channels[0].shape[1]), None)] * hamiltonian.length
        lattice = tenpy.Chain(hamiltonian.length, self._sites[0])
        self._model = tenpy.MPOModel(lattice, mpo_from_channels(channels, self._sites))
        self.method = "TEBD" if _couples_neighbours_only(hamiltonian) else "TDVP"
        if self.method == "TEBD":
            self._model.explicit_plus_hc = False  # TeNPy 1.1 reads it here but never sets it
            self._model = tenpy.NearestNeighborModel.from_MPOModel(self._model)
        self.step = _STEP[self.method] / self._scale

    def start(self, state: State) -> Any:
        """The state as TeNPy's MPS."""
        if self.method == "TDVP":
            # TDVP moves only within the bonds that it is given, and a product state has none.
            # A trace of Hψ, H²ψ and H³ψ opens those that distant couplings need.
            train = power = state.train
            for _ in range(3):
                power = Train(
                    compress(algebra.apply(self._unit, power), 1e-8, self._max_bond).tensors
                )
                train = algebra.add(train, algebra.scale(power, 1e-7))
            state = State(compress(train))
        return to_tenpy(State(state.train), sites=self._sites)

    def saved(self, psi: Any) -> dict[str, Array]:
        """A state as plain arrays, in the very gauge that it has."""
        arrays = {"forms": np.array(psi.form)}
        for site in range(psi.L):
            arrays[f"tensor_{site}"] = psi.get_B(site, None).transpose(_LEGS).to_ndarray()
            arrays[f"schmidt_{site}"] = psi.get_SL(site)
        return arrays

    def restore(self, psi: Any, saved: Snapshot) -> None:
        """Make a state of this chain the one that was `saved`."""
        for site, form in enumerate(saved["forms"].tolist()):
            tensor, leg = saved[f"tensor_{site}"], self._tenpy.LegCharge.from_trivial
            legs = [leg(len(tensor)), self._sites[site].leg, leg(tensor.shape[2]).conj()]
            array = self._tenpy.Array.from_ndarray(tensor, legs, cutoff=0.0, labels=_LEGS)
            psi.set_B(site, array, tuple(form))
            psi.set_SL(site, saved[f"schmidt_{site}"])

    def advance(self, psi: Any, time: complex) -> tuple[Any, float]:
        """A new, normalised state one step later, and the weight that was dropped for it."""
        psi, time = psi.copy(), time * self._scale
        cut = {"chi_max": self._max_bond, "svd_min": _SMALLEST_SCHMIDT_VALUE[self.method]}
        options: dict[str, Any] = {"trunc_params": {**cut, "trunc_cut": None}}
        imaginary = isinstance(time, complex)
        if self.method == "TEBD":
            if self._tebd is None:  # one engine for all steps: it keeps its gates
                options["max_delta_t"] = np.inf
                self._tebd = self._tenpy.TEBDEngine(psi, self._model, options)
            self._tebd.psi = psi
            step = -time.imag if imaginary else time
            self._tebd.calc_U("4_opt", step, type_evo="imag" if imaginary else "real")
            dropped = self._tebd.evolve(1, step).eps
        else:
            options |= {"max_dt": np.inf, "lanczos_params": {"P_tol": 1e-10}}
            dropped = self._tenpy.TwoSiteTDVPEngine(psi, self._model, options).evolve(1, time).eps
        if imaginary:
            psi.canonical_form()
        psi.norm = 1.0
        return psi, float(dropped)


def _couples_neighbours_only(hamiltonian: Operator) -> bool:
    return (
        hamiltonian.products is not None
        and not has_odd_terms(hamiltonian)
        and all(
            product.factors[-1][0] - product.factors[0][0] <= 1
            for product in hamiltonian.products
            if product.factors
        )
    )
