"""Preparations and long references go on from their checkpoints in a campaign."""

import pytest
import xarray as xr

from pipeline.tasks.checkpoints import Checkpointer
from tadm_core.resuming import Milestone
from tests.support.runs import SMALL, values


@pytest.mark.slow
def test_each_goes_on_where_it_was_cut_off(run, monkeypatch, tmp_path):
    def observe(checkpointer, progress):
        real(checkpointer, progress)
        if isinstance(progress, Milestone):
            steps.setdefault(checkpointer.subject, []).append(progress.step)
            if progress.step == 5:
                raise ArithmeticError("cut off")

    warm = {"name": "warm", "gibbs": {"name": "ising"}, "beta": 0.5}
    campaign = SMALL | {"L": [4], "D": [4], "states": ["plus", "outer_flip", warm]}
    campaign |= {"reference": ["lanczos", "krylov"]}
    expected = values(run(campaign, fresh=True))
    steps, real = {}, Checkpointer._observe
    monkeypatch.setattr(Checkpointer, "_observe", observe)
    for _ in range(2):  # the references of a prepared state come after it
        with pytest.warns(UserWarning, match="failed"):
            run(campaign, checkpoint_every=1e-9)
    xr.testing.assert_identical(values(run(campaign)), expected)
    assert sum(subject.startswith("state-") for subject in steps) == 2
    assert len(steps) == 2 + 5
    for taken in steps.values():
        assert taken == list(range(1, len(taken) + 1))
    assert not list((tmp_path / "out").glob("checkpoints/*"))
