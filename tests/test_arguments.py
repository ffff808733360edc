"""The checks of plain arguments."""

from fractions import Fraction

import numpy as np
import pytest

from pygam_formula import GAMError
from pygam_formula.arguments import checked_count, checked_number, checked_numbers, checked_positive, checked_r_flag


@pytest.mark.parametrize("three", [3, 3.0, np.int8(3), np.float32(3), Fraction(3), [3], np.array([3.0])])
def test_a_number_of_any_type(three):
    assert repr((checked_count("k", three), checked_number("b", three, least=3))) == "(3, 3.0)"


@pytest.mark.parametrize("value", [True, np.True_, "3", None, np.nan, np.inf, 10**400, 1j, [1, 2], np.ones((2, 2))])
@pytest.mark.parametrize("check", [checked_count, checked_number, checked_positive])
def test_what_is_no_number(check, value):
    with pytest.raises(GAMError, match="k must be a"):
        check("k", value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: checked_number("p", 2.0, above=1, below=2), "p must be a number above 1 and below 2, not 2."),
        (lambda: checked_count("R", 2.5, 2, 100), "R must be a whole number from 2 to 100, not 2.5."),
        (lambda: checked_numbers("theta", 5, 2), "theta must be 2 numbers, not 5."),
        (lambda: checked_r_flag("fx", 2), "fx must be TRUE or FALSE, not 2."),
    ],
)
def test_messages(call, message):
    with pytest.raises(GAMError) as caught:
        call()
    assert str(caught.value) == message
