"""Large cubes are cut into figures of a readable size."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from pipeline.report.gallery import exhibits


@pytest.mark.parametrize(
    ("count", "panels", "is_whole"), [(7, [8, 6], True), (50, [12] * 3, False)]
)
def test_panels_are_spread_over_pages(count, panels, is_whole):
    coords = {
        "h": np.linspace(1, 2, count),
        "L": [5],
        "state": ["a", "b"],
        "method": ["m"],
        "D": [4],
    }
    q = xr.DataArray(np.ones((count, 1, 2, 1, 1)), coords, attrs={"long_name": "q"})
    (exhibit,) = exhibits(xr.Dataset({"q": q}))
    assert [len(draw()) for draw in exhibit.pages] == panels
    assert exhibit.is_whole == is_whole
    plt.close("all")
