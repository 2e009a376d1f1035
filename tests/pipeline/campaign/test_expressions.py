"""Coefficient expressions: the right value, or a refusal, and never any code run."""

import cmath
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.campaign.errors import Refusal
from pipeline.campaign.reading.expressions import parse

VALUES = {"J": 2.0, "L": 5, "lambda": 0.25, "Δ": 3.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-3", 0.001),
        ("010", 10),
        ("−.5", -0.5),
        ("J * Δ - 1 / L", 5.8),
        ("-J^2", -4),
        ("2 ** -1", 0.5),
        ("2^3^2", 512),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1/√2", 2**-0.5),
        ("2·π × lambda", math.pi / 2),
        ("SQRT(l - 1) * cos(Pi)", -2),
        ("exp(i * pi)", -1),
        ("sqrt(-4)", 2j),
        ("(1 + 2j) * 0.5i", -1 + 0.5j),
        ("conj(J * exp(0.3i))", 2 * cmath.exp(-0.3j)),
    ],
)
def test_values(text, expected):
    value = parse(text).evaluate(VALUES)
    assert value == pytest.approx(expected, rel=1e-14)
    assert isinstance(value, complex) == isinstance(expected, complex)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 J", r"Write \* to multiply"),
        ("2J", r"Write \* to multiply"),
        ("0,5", "decimal comma write 0.5"),
        ("(1 + J", "close each bracket"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("lamda", "Did you mean 'lambda'"),
        ("0.5 * j", "imaginary unit"),
        ("1 / (L - 5)", "divides by zero"),
        ("log(0)", "not a finite"),
        ("0.5,1.5", "no thousands mark; for several values, a list"),
        ("1e51", "above the limit"),
        ("1e999", "not a finite"),
        ("L^L^L^L", "not a finite"),
        ("nan * 0", "not a finite"),
        ("__import__('os')", "no function"),
        ("J.real", "cannot be read"),
        ("[J for J in L]", "cannot be read"),
        ("(" * 400 + "1" + ")" * 400, "nested"),
        ("-" * 900 + "1", "nested"),
        ("1+" * 600 + "1", "1,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(Refusal, match=words):
        parse(text).evaluate(VALUES)


PYTHON = st.recursive(
    st.sampled_from(["J", "1.5", ".25", "3e-1", "2j"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", "/"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("({})**2.".format),
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(PYTHON)
def test_precedence_is_that_of_python(text):
    try:
        expected = eval(text, {"J": 2.0})
    except ZeroDivisionError:
        with pytest.raises(Refusal, match="divides by zero"):
            parse(text).evaluate(VALUES)
    else:
        assert parse(text).evaluate(VALUES) == pytest.approx(expected, rel=1e-12)
