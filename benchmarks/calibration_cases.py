"""The campaigns on which the estimator was chosen, and those on which it is judged."""

from typing import Any

__all__ = ["CAMPAIGNS"]

_OPERATORS = [
    {"name": "Z_center", "terms": [{"ops": "Z", "sites": ["center"]}]},
    {"name": "Z_edge", "terms": [{"ops": "Z", "sites": [0]}]},
    {"name": "XX_center", "terms": [{"ops": "X X", "sites": ["center", "center+1"]}]},
    {"name": "mean_X", "terms": [{"ops": "X", "coeff": "1 / L"}]},
    {"name": "mean_ZZ", "terms": [{"ops": "Z Z", "coeff": "1 / L"}]},
    {"name": "staggered_Z", "terms": [{"ops": "Z", "coeff": "cos(pi * site) / L"}]},
]
_TILTED = {"name": "tilted", "product": [[0.6, 0, 0.8]]}
_CANTED = {"name": "canted", "product": [[0.6, 0, 0.8], [0.6, 0, -0.8]]}
_PAIRS = {"name": "pairs", "product": ["+z", "+z", "-z", "-z"]}
_STATES = {
    "ising": ["plus", "up", "neel", _TILTED],
    "xxz": ["neel", "domain_wall", _CANTED, _PAIRS],
}

_MODELS: dict[str, list[tuple[dict[str, Any], list[int]]]] = {
    "choose": [
        ({"name": "ising"}, [9, 12]),
        ({"name": "ising", "hx": 1.05, "hz": 0.5}, [8, 11]),
        ({"name": "ising", "hx": 1.3, "hz": 0}, [10]),
        ({"name": "ising", "hx": 0.5, "hz": 0.3}, [10]),
        ({"name": "ising", "hx": 1, "hz": 0, "W": 1, "seed": 1}, [9, 11]),
        ({"name": "xxz", "delta": 0.5}, [8, 12]),
        ({"name": "xxz", "delta": 1.5, "J2": 0.3}, [8]),
        ({"name": "xxz", "W": 1, "seed": 1}, [9]),
        ({"name": "xxz", "W": 4, "seed": 2}, [10]),
    ],
    "judge": [
        ({"name": "ising", "hx": 0.9045, "hz": 0.809}, [8, 12]),
        ({"name": "ising", "hx": 1.5, "hz": 0.2}, [9, 11]),
        ({"name": "ising", "hx": 0.8, "hz": 0}, [10]),
        ({"name": "ising", "hx": 0.6, "hz": 1.1}, [11]),
        ({"name": "ising", "hx": 0.8, "hz": 0.4, "W": 0.6, "seed": 5}, [10]),
        ({"name": "xxz", "delta": 0.8}, [9]),
        ({"name": "xxz", "delta": 2}, [12]),
        ({"name": "xxz", "delta": 0.7, "J2": 0.5}, [8]),
        ({"name": "xxz", "delta": 0.6, "W": 2, "seed": 3}, [8, 10]),
        ({"name": "xxz", "W": 6, "seed": 4}, [10]),
    ],
}

CAMPAIGNS: dict[str, list[dict[str, Any]]] = {
    part: [
        {
            "model": model,
            "L": lengths,
            "states": _STATES[model["name"]],
            "operators": _OPERATORS,
            "methods": ["mpo_T-", "double_mps_T-"],
            "D": [4, 8, 16, 32, 64],
            "reference": ["exact"],
        }
        for model, lengths in models
    ]
    for part, models in _MODELS.items()
}
# Finite averaging times have a bar of their own, which was not fitted.
CAMPAIGNS["tau"] = [
    CAMPAIGNS["judge"][n] | {"L": 9, "tau": [1, 5], "methods": "double_mps_T-"} for n in (1, 8)
]
