"""The cases of a campaign file in a plain loop over `answer`, for `campaigns.py` to compare."""

import sys

import numpy as np

from pipeline.campaign import load_campaign
from pipeline.planning.points import scan_of
from tadm_core import answer

__all__: list[str] = []


def _loop(file: str, saved: str) -> None:
    campaign, values = load_campaign(file), []
    assert campaign.goal
    for place in scan_of(campaign).places():
        at = place["L"], campaign.parameters(place)
        problem = campaign.hamiltonian(*at), campaign.state(campaign.states[0], *at).build()
        found = answer(
            *problem, [*campaign.operators_at(*at).values()], budget=campaign.goal.budget
        )
        values.append([each.value for each in found])
    np.save(saved, values)


if __name__ == "__main__":
    _loop(*sys.argv[1:])
