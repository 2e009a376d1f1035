"""The long chains on which the bars are fitted, and those on which they are judged.

Each family is drawn from a seeded generator, and its draws go to the two halves in turn.
"""

import math
import random
from collections.abc import Callable, Iterator
from typing import Any

__all__ = ["FRESH", "HALVES", "LONGER_HALVES", "campaigns"]

HALVES = ("fit", "held_out")
"""Chains of 16 to 22 sites, and free ones of up to 100."""
LONGER_HALVES = ("longer_fit", "longer_held_out")
"""Interacting rings and open chains of 24 to 32 sites, which only their sectors bring in reach."""
FRESH = "longer_fresh"
"""A further draw of those, without the open Ising chain, which alone takes a quarter of an hour."""

_Campaign = dict[str, Any]
_Draw = Callable[[float, float], float]


def _operator(name: str, ops: str, **term: Any) -> dict[str, Any]:
    return {"name": name, "terms": [{"ops": ops, **term}]}


_OPERATORS = [
    _operator("mean_Z", "Z", coeff="1 / L"),
    _operator("mean_ZZ", "Z Z", coeff="1 / L"),
    _operator("Z_center", "Z", sites=["center"]),
    _operator("Z_edge", "Z", sites=[0]),
    _operator("ZIZ_center", "Z Z", sites=["center-1", "center+1"]),
    _operator("XX_third", "X X", sites=[4, 5]),
]
_IMBALANCE = _operator("imbalance", "Z", coeff="cos(pi * site) / L")


def _tilted(angle: float, signs: tuple[int, ...] = (1,)) -> list[list[float]]:
    return [[math.sin(angle), 0, sign * math.cos(angle)] for sign in signs]


def _case(model: dict[str, Any], L: int, state: Any, *, conserves_Z: bool = False) -> _Campaign:
    source = state if isinstance(state, dict) else {"product": state}
    states = [state if isinstance(state, str) else {"name": "start", **source}]
    operators = [_IMBALANCE, *_OPERATORS[1:]] if conserves_Z else _OPERATORS
    return {"model": model, "L": L, "states": states, "operators": operators}


def _ising(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "ising", "hx": draw(0.5, 1.5), "hz": draw(0.3, 1.1) * (-1) ** (turn // 2)}
    states = ["plus", "up", "neel", ["+y"], _tilted(draw(0.4, 2.6)), ["-x"], ["+x", "+z"], "down"]
    return _case(model, (18, 16, 18, 17)[turn % 4], states[turn % 8])


def _nearly_free(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "ising", "hx": draw(0.6, 1.6), "hz": draw(0.08, 0.3)}
    return _case(model, (18, 16, 19)[turn % 3], ("plus", "up", "neel")[turn % 3])


def _xxz(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "xxz", "delta": draw(0.3, 1.8), "J2": draw(0.2, 0.6) * (turn % 2)}
    states = ["neel", "neel", "domain_wall", _tilted(draw(0.3, 1.0), (1, -1))]
    return _case(model, (22, 18, 20, 16)[turn % 4], states[turn % 4], conserves_Z=True)


def _xxz_in_field(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "xxz", "delta": draw(0.4, 2.0), "hx": draw(0.3, 0.9), "hz": draw(-0.5, 0.5)}
    return _case(model, (18, 18, 20)[turn % 3], (["+x", "+z"], "neel", "up")[turn % 3])


def _disordered_xxz(draw: _Draw, turn: int) -> _Campaign:
    strength = draw(*((0.5, 1.5), (2.0, 3.5), (4.0, 7.0))[turn % 3])
    model = {"name": "xxz", "delta": draw(0.5, 1.2), "W": strength, "seed": int(draw(0, 1000))}
    return _case(model, (20, 18, 18)[turn % 3], "neel", conserves_Z=True)


def _disordered_ising(draw: _Draw, turn: int) -> _Campaign:
    fields = {"hx": draw(0.6, 1.2), "hz": draw(0.0, 0.6), "W": draw(0.5, 2.5)}
    return _case({"name": "ising", **fields, "seed": int(draw(0, 1000))}, 16, ("up", "plus")[turn])


def _other(draw: _Draw, turn: int) -> _Campaign:
    ising = {"name": "ising", "hx": draw(0.7, 1.4), "hz": draw(0.3, 0.9)}
    twist = draw(0.1, 0.4)
    twisted = {"terms": [{"ops": "X Y", "coeff": twist}, {"ops": "Y X", "coeff": -twist}]}
    choices = [
        (ising | {"boundary": "periodic"}, "plus"),
        (ising | twisted, "up"),
        (ising, {"ground_state": {"hx": draw(1.8, 3.0)}}),
    ]
    model, state = choices[turn]
    return _case(model, 16, state)


def _free(draw: _Draw, turn: int) -> _Campaign:
    """Free fermions, with operators that are quadratic in them."""
    anderson = {"name": "xxz", "delta": 0, "W": draw(0.8, 4.0), "seed": int(draw(0, 1000))}
    xy = {"terms": [{"ops": "X X"}, {"ops": "Y Y", "coeff": draw(0.1, 0.7)}, {"ops": "Z"}]}
    model, L, state, axis = [
        ({"name": "ising", "hx": draw(0.4, 0.9), "hz": 0}, 30, "plus", "X"),
        ({"name": "ising", "hx": draw(1.1, 2.0), "hz": 0}, 100, "plus", "X"),
        (anderson, 36, "neel", "Z"),
        ({"name": "xxz", "delta": 0, "J": draw(0.5, 2.0)}, 50, "domain_wall", "Z"),
        (xy, 44, "down", "Z"),
    ][turn]
    operators = [
        _IMBALANCE if state == "neel" else _operator("mean", axis, coeff="1 / L"),
        _operator("edge", axis, sites=[0]),
        _operator("inside", axis, sites=[int(draw(3, L / 3))]),
        _operator("center", axis, sites=["center"]),
    ]
    return {"model": model, "L": L, "states": [state], "operators": operators}


def _longer(
    model: dict[str, Any], L: int, state: Any, names: str, *, is_ring: bool = True
) -> _Campaign:
    """Give a case with the means of some strings, and on an open chain with single terms too."""
    strings = names.split()
    operators = [_operator(f"mean_{each}", " ".join(each), coeff="1 / L") for each in strings]
    if not is_ring:
        first, count = " ".join(strings[0]), len(strings[0])
        operators += [
            _operator("center", first, sites=[f"center + {k}" for k in range(count)]),
            _operator("edge", first, sites=[*range(count)]),
        ]
    model |= {"boundary": "periodic"} if is_ring else {}
    return _case(model, L, state) | {"operators": operators}


def _ising_ring(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "ising", "hx": draw(0.7, 1.5), "hz": draw(0.3, 1.0)}
    states = ["plus", ["-x"], _tilted(draw(0.3, 2.8)), ["+y"], "down", _tilted(draw(-2.8, -0.3))]
    return _longer(model, 24, states[turn], "Z ZZ ZIZ XX")


def _xxz_ring(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "xxz", "delta": draw(0.4, 1.6), "J2": draw(0.25, 0.7) * (turn != 2)}
    states = ["neel", ["up", "up", "down", "down"], "neel", ["up", "up", "down"]]
    return _longer(model, (28, 24, 26, 27)[turn], states[turn], "ZZ ZIZ XIX")


def _xxz_ring_in_field(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "xxz", "delta": draw(0.4, 2.0), "hx": draw(0.3, 0.9), "hz": draw(0.2, 0.6)}
    return _longer(model, 24, "up", "Z ZZ ZIZ XX")


def _blockade(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "pxp", "terms": [{"ops": "Z", "coeff": draw(0.1, 0.6)}]}
    state = ["down", ["up", "down", "down"], "neel"][turn]
    return _longer(model, (32, 30, 26)[turn], state, "Z ZIZ X", is_ring=turn < 2)


def _open_xxz(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "xxz", "delta": draw(0.4, 1.5), "J2": draw(0.3, 0.7)}
    state = ["neel", ["up", "up", "down", "down"]][turn]
    return _longer(model, 24, state, "ZZ ZIZ", is_ring=False)


def _open_ising(draw: _Draw, turn: int) -> _Campaign:
    model = {"name": "ising", "hx": draw(0.9, 1.4), "hz": draw(0.4, 0.9)}
    return _longer(model, 24, _tilted(draw(1.2, 2.8)), "Z ZZ ZIZ", is_ring=False)


_Families = dict[str, tuple[Callable[[_Draw, int], _Campaign], int]]
_LONGER_FAMILIES: _Families = {
    "ising_ring": (_ising_ring, 6),
    "xxz_ring": (_xxz_ring, 4),
    "xxz_ring_in_field": (_xxz_ring_in_field, 1),
    "blockade": (_blockade, 3),
    "open_xxz": (_open_xxz, 2),
    "open_ising": (_open_ising, 1),
}
_FAMILIES: _Families = {
    "ising": (_ising, 8),
    "nearly_free": (_nearly_free, 3),
    "xxz": (_xxz, 4),
    "xxz_in_field": (_xxz_in_field, 3),
    "disordered_xxz": (_disordered_xxz, 3),
    "disordered_ising": (_disordered_ising, 2),
    "other": (_other, 3),
    "free": (_free, 5),
}
"""How each family is drawn, and how many of it are in each half."""


def campaigns(half: str) -> Iterator[tuple[str, _Campaign]]:
    """Give the name and the campaign, without methods and D, of each case of one half."""
    halves: tuple[str, ...]
    halves, families = (HALVES, _FAMILIES) if half in HALVES else (LONGER_HALVES, _LONGER_FAMILIES)
    if half == FRESH:
        halves, families = (FRESH,), {n: f for n, f in families.items() if n != "open_ising"}
    for family, (make, count) in families.items():
        stream = random.Random(family + FRESH * (half == FRESH))

        def draw(low: float, high: float, stream: random.Random = stream) -> float:
            return round(stream.uniform(low, high), 2)

        for turn in range(count):
            drawn = {each: make(draw, turn) for each in halves}
            yield f"{family}/{turn}", drawn[half]
