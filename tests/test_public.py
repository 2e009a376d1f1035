"""What a release made public is still there, and nothing becomes public by accident."""

import importlib
import inspect

import typer.main

from pipeline.analysis.accessor import CubeAccessor, VariableAccessor
from pipeline.campaign import Campaign
from pipeline.cli import app
from tests.support.runs import ROOT

DATA = ROOT / "tests" / "data"
REFERENCES = {
    "exact": ["diagonalise", "Spectrum", "DegeneracyWarning"],
    "sampling": ["sample"],
    "long_time": ["long_time", "ShortRunWarning"],
    "thermal": ["thermal", "ChargeWarning"],
    **{name: [name] for name in ("lanczos", "krylov", "evolution", "ensemble")},
}
INTERNAL = {"train", "products", "fingerprint", "eigenstate_expectations"}


def spelt(name, thing):
    """One line for a function, and one for each public member of a class."""
    if inspect.isroutine(thing):
        signature = inspect.signature(thing)
        bare = [
            p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
            for p in signature.parameters.values()
        ]
        yield name + str(inspect.Signature(bare)).replace("=Ellipsis", "=")
        return
    yield name
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - INTERNAL
        for member in {"hamiltonian", "operator"} if thing is Campaign else members:
            if not member.startswith("_"):
                yield from spelt(f"{name}.{member}", getattr(thing, member, None))


def public_surface():
    packages = ("tadm_core", "tadm_core.interop", "pipeline", "pipeline.campaign")
    names = {package: importlib.import_module(package).__all__ for package in packages}
    names |= {f"tadm_core.reference.{module}": own for module, own in REFERENCES.items()}
    for module, own in names.items():
        for name in own:
            yield from spelt(f"{module}.{name}", getattr(importlib.import_module(module), name))
    yield from spelt("cube.tadm", CubeAccessor)
    yield from spelt("variable.tadm", VariableAccessor)
    for name, command in typer.main.get_command(app).commands.items():
        shown = (p for p in command.params if not getattr(p, "hidden", False))
        yield " ".join(["tadm", name, *(option for p in shown for option in p.opts)])


def test_the_public_names_are_the_listed_ones():
    """To add a name or an optional argument, add it to the list. Take nothing away."""
    assert sorted(public_surface()) == (DATA / "public.txt").read_text().splitlines()
