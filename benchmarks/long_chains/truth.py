"""The true values of the long chains: `python -m benchmarks.long_chains.truth HALF`.

Interacting chains take `long_time`, about twenty minutes for a half of up to 22 sites.
Those of 24 to 32 sites take longer. Free ones take the
Bogoliubov equations, written here apart from the product's own route for free fermions.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.long_chains.cases import FRESH, HALVES, LONGER_HALVES, campaigns
from pipeline.campaign.load import load_campaign
from tadm_core import Operator, State, Term
from tadm_core.exact.costs import sector_size
from tadm_core.models.energies import energies
from tadm_core.reference.long_time import long_time

__all__ = ["LONGER_SETS", "SETS", "Known", "known"]

SETS = (*HALVES, "independent")
"""The last was computed by another program, and no constant is fitted on it."""
LONGER_SETS = (*LONGER_HALVES, FRESH, "rings")
"""The same for the chains of 24 to 32 sites."""

_DURATION = 3000.0
"""In units of the inverse typical energy of a site."""
_STATES_TIMES_DURATION = 1.6e8
"""A large sector is followed for a shorter time, to this limit. Its fluctuations are small."""
_LEAST_DURATION = 350.0
"""No run is shorter than this, in the same units. Energy crosses 24 sites in a fifth of it."""


@dataclass(frozen=True)
class Known:
    """A case with the true value of each of its operators, and the doubt in that."""

    name: str
    campaign: dict[str, Any]
    value: dict[str, float]
    doubt: dict[str, float]

    def build(self) -> tuple[Operator, State, list[Operator]]:
        campaign = load_campaign(self.campaign | {"methods": "mpo_T-", "D": 4})
        (L,), (state,) = campaign.lengths, campaign.states
        operators = [campaign.operator(name, L) for name in campaign.operators]
        return campaign.hamiltonian(L), campaign.state(state, L).build(), operators


def _path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.jsonl")


def known(name: str) -> list[Known]:
    """The kept values of one of the `SETS`."""
    return [Known(**json.loads(line)) for line in _path(name).read_text().splitlines()]


def _free(hamiltonian: Operator, state: State, operators: list[Operator]) -> list[float]:
    """For fields along one axis, couplings along the others, and spins along the first."""
    L, products = hamiltonian.length, hamiltonian.products or ()
    axis = (operators[0].products or ())[0].factors[0][1][0]
    first = next(name for name in ("Sx", "Sz") if name != axis)
    hopping, pairing = np.zeros((2, L, L))
    for product in products:
        (site, (name,)), *rest = product.factors
        if rest:
            hopping[site, site + 1] += product.coeff.real / 4
            pairing[site, site + 1] += product.coeff.real / (4 if name == first else -4)
        else:
            hopping[site, site] += product.coeff.real / 2
    hopping, pairing = hopping + hopping.T, pairing - pairing.T
    levels, modes = np.linalg.eigh(np.block([[hopping, pairing], [-pairing, -hopping]]))
    spins = [Operator.from_terms([Term(axis, sites=[site])], L) for site in range(L)]
    filling = 0.5 + np.array([state.expectation(spin) for spin in spins])
    start = modes.T @ np.diag([*filling, *(1 - filling)]) @ modes
    kept = start * (np.abs(np.subtract.outer(levels, levels)) < 1e-12)
    profile = np.diag(modes @ kept @ modes.T)[:L] - 0.5
    return [
        float(sum(p.coeff.real * profile[p.factors[0][0]] for p in operator.products or ()))
        for operator in operators
    ]


def _computed(name: str, campaign: dict[str, Any]) -> Known:
    hamiltonian, state, operators = Known(name, campaign, {}, {}).build()
    if name.startswith("free"):
        values, doubts = _free(hamiltonian, state, operators), [1e-8] * len(operators)
    else:
        duration = _DURATION
        if hamiltonian.length >= 24:
            affordable = _STATES_TIMES_DURATION / sector_size(hamiltonian, state).states
            duration = min(max(affordable, _LEAST_DURATION), duration)
        duration /= energies(hamiltonian).typical
        run = long_time(hamiltonian, state, operators, duration=duration)
        values = [round(value, 5) for value in run.expectations]
        doubts = [round(error, 5) for error in run.errors]
    if campaign["states"] == ["domain_wall"] and not name.startswith("free"):
        # The wall turns round after a time that no run reaches. H is even under the flip of all
        # spins and has no degenerate levels at Sz = 0, so a single Z averages to zero.
        for index, operator in enumerate(campaign["operators"]):
            if operator["terms"][0]["ops"] == "Z":
                values[index], doubts[index] = 0.0, 1e-8
    names = [operator["name"] for operator in campaign["operators"]]
    return Known(name, campaign, *(dict(zip(names, x, strict=True)) for x in (values, doubts)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=(*HALVES, *LONGER_HALVES, FRESH))
    half = parser.parse_args().half
    with _path(half).open("w") as file:
        for case in campaigns(half):
            print(json.dumps(vars(_computed(*case))), file=file, flush=True)
