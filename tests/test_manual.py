"""The Python examples of the manual run, and its options are the solver's."""

import dataclasses
import re

from tadm_core import SolverOptions
from tests.support.runs import ROOT


def test_the_examples_of_the_solver_page_run(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)
    exec("\n".join(blocks), {})
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) == 5
    assert "nan" not in printed


def test_every_solver_option_is_described():
    page = (ROOT / "docs" / "method.md").read_text()
    assert [f.name for f in dataclasses.fields(SolverOptions) if f"`{f.name}`" not in page] == []
