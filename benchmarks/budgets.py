"""The real CPU time of budgeted cases, over their budgets.

    python -m benchmarks.budgets [NAME ...]

Each case runs as a campaign on a worker within this process, so the driver's time counts too.
Start-up does not: a first campaign loads the libraries. Nor does the preparation of a state.
"""

import argparse
import logging
import tempfile
import time
import warnings
from typing import Any

from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import pipeline

__all__ = ["main"]

_Campaign = dict[str, Any]


def _term(ops: str, **more: Any) -> dict[str, Any]:
    return {"name": f"{ops} {more.get('sites', '')}".strip(), "terms": [{"ops": ops, **more}]}


def _case(model: Any, L: int, state: Any, operators: Any, seconds: float, **more: Any) -> _Campaign:
    model = model if isinstance(model, dict) else {"name": model}
    case = {"model": model, "L": L, "states": [state], "operators": operators}
    return case | {"budget": f"{seconds} s"} | more


_BOND, _MEAN_X = _term("Z Z", sites=[4, 5]), _term("X", coeff="1 / L")
_IMBALANCE = _term("Z", coeff="(-1)^site / L")
_DISORDER = {"name": "xxz", "W": 3, "seed": 1}
_EAST = {"terms": [{"ops": "Pup X", "coeff": -0.7}, {"ops": "Pup"}]}
_SEED = {"name": "seed", "product": ["down"], "apply": [{"ops": "X", "sites": [0]}]}
_TWISTED = [{"ops": "S+ S-", "coeff": "0.5 * exp(i / L)", "hc": True}, {"ops": "Sz Sz"}]
_CASES = {
    "ising": _case("ising", 51, "plus", ["S_field"], 20),
    "cold": _case("ising", 30, "up", [_MEAN_X, _BOND], 10),
    "vector": _case("ising", 16, "plus", [_MEAN_X], 15),
    "finite tau": _case("ising", 40, "plus", [_MEAN_X], 10, tau=2),
    "small": _case(_DISORDER, 16, "neel", [_IMBALANCE], 1),
    "disorder": _case(_DISORDER, 60, "neel", [_IMBALANCE], 10),
    "thousand": _case("xxz", 1000, "neel", [_IMBALANCE, _BOND], 10),
    "profile": _case("xxz", 200, "neel", [_term("Z", sites=[i]) for i in range(200)], 5),
    "wall": _case({"name": "xxz", "delta": 0.5, "J2": 0.3}, 40, "domain_wall", [_BOND], 10),
    "ladder": _case({"name": "xxz", "legs": 2, "boundary": "periodic"}, 40, "neel", [_BOND], 10),
    "flux": _case({"terms": _TWISTED, "boundary": "periodic"}, 30, "neel", [_BOND], 10),
    "power law": _case({"name": "ising", "alpha": 2.5}, 30, "plus", [_MEAN_X], 10),
    "spin 1": _case({"name": "heisenberg", "spin": 1}, 24, "neel", [_term("Sz Sz")], 10),
    "hubbard": _case("hubbard", 24, "neel", [_term("Nupdn", coeff="1 / L")], 20),
    "bosons": _case({"name": "bose_hubbard", "n_max": 3}, 20, "density_wave", [_term("N^2")], 10),
    "pxp": _case("pxp", 32, "neel", [_term("Pup", coeff="1 / L")], 10),
    "east": _case(_EAST, 40, _SEED, [_term("Pup")], 10),
    "mixed": _case("ising", 30, {"name": "mixed", "product": [[0.5, 0, 0.3]]}, [_MEAN_X], 10),
    "quench": _case("ising", 30, {"name": "quench", "ground_state": {"hx": 2}}, [_MEAN_X], 10),
    "gibbs": _case(
        {"name": "xxz", "J2": 0.3},
        16,
        {"name": "warm", "gibbs": {"J2": 0, "delta": 2}, "beta": 0.5},
        [_BOND],
        10,
    ),
}


def _seconds(campaign: _Campaign, client: Client) -> float:
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(campaign["states"][0], dict):  # this prepares the state, and solves nothing
            only_energy = campaign | {"operators": ["energy"]}
            pipeline.run(only_energy, folder, client, progress=False)
        start = time.process_time()
        pipeline.run(campaign, folder, client, progress=False)
        return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=_CASES, metavar="NAME")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore"),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            silence_logs=logging.CRITICAL,
            **loopback,
        ) as cluster,
        Client(cluster) as client,
    ):
        _seconds(_case("xxz", 14, "neel", [_BOND], 3), client)
        ratios = []
        for name in parser.parse_args().names:
            budget, seconds = (
                float(_CASES[name]["budget"].split()[0]),
                _seconds(_CASES[name], client),
            )
            ratios.append(seconds / budget)
            print(f"{name:<12} {seconds:5.1f} s of {budget:3g} s: {ratios[-1]:.2f}", flush=True)
    print(f"The largest ratio is {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
