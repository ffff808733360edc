import numpy as np
import pytest

from pygam_formula import DataError, GAMWarning
from pygam_formula.data.frame import Factor
from pygam_formula.families.registry import resolve_family


def coded(text, column, weights=None):
    column = column if isinstance(column, Factor) else np.array(column, dtype=float)
    family = resolve_family(text).adapted_to(column, "y")
    return family, family.response(column, None if weights is None else np.array(weights, dtype=float), "y")


def factor(*levels, ordered=False):
    return Factor(np.arange(len(levels)), levels, ordered)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("poisson", [1, -2, -3], "2 values of 'y' are not, such as -2.*gaussian"),
        ("Gamma", [1, 0, 2], "1 value of 'y' is not: 0.*tw"),
        ("gammals", [1, 0, 2], "positive.*tw"),
        ("tw", [1, -0.5], "0 or more.*-0.5"),
        ("binomial", [0, 1, 7], "between 0 and 1.*7.*cbind"),
        ("binomial", [[1, 2], [3, -1]], "0 or more.*-1"),
        ("binomial", [[1, 2, 3]], "3 columns"),
        ("binomial", factor("a", "b", "c"), "has 3: 'a', 'b', 'c'.*multinom"),
        ("betar", [0.5, 40], "40.*percentages"),
        ("ziP", [0, 1.5], "whole numbers.*1.5.*tw"),
        ("gaussian", factor("a", "b"), "factor with 2 levels.*binomial"),
        ("poisson", [[1, 2]], "one column"),
        ("ocat(R=3)", [0, 1, 2], r"from 1 to 3.*: 0.*factor\(y\)"),
        ("ocat(R=4)", factor("a", "b", "c"), "4 classes, but 'y' has 3"),
        ("multinom(K=2)", [1, 2, 3], "from 0 to 2.*: 3"),
        ("binomial", [[1, 2], [3, np.inf]], "finite.*inf"),
        ("cox.ph", [[np.inf, 2], [3, 4]], "finite.*inf"),
        ("cnorm", [[5, 1], [0.5, 1], [7, 0]], r"lower limit above its upper in 2 rows, such as \(5, 1\).*status"),
        ("cnorm", [[1, 1], [-np.inf, np.inf]], "no finite limit in 1 row"),
        ("clog", [[1, np.inf], [2, np.inf]], "Every value of 'y' is right censored"),
        ("clog", [[1, 2, 3]], "one or two columns"),
        ("cpois", [[1, 1], [2.2, 2.8]], "must hold a whole number"),
        ("cpois", [[1, 1], [-0.5, -np.inf]], "must hold a whole number"),
        ("cpois", [1, -2], "0 or more"),
        ("twlss", [1, -2], "0 or more"),
        ("mvn", [1, 2, 3], "from 2 to 8 responses.*gives 1"),
        ("mvn(3)", [[1, 2], [3, 5], [4, 4]], "needs 3 responses.*gives 2"),
        ("mvn", [[1, 3], [2, 5], [4, 9]], "linear function of the others"),
        ("gfam(list(poisson, gaussian))", [1, 2], r"cbind\(y, index\)"),
        ("gfam(list(poisson, gaussian))", [[1, 0], [2, 1]], "from 1 to 2.*: 0"),
        ("gfam(list(poisson, gaussian))", [[1, 1], [2, 1]], r"index 2, which stands for gaussian\(\)"),
        ("gfam(list(poisson, gaussian))", [[-1, 1], [2, 2]], "poisson family needs responses that are 0 or more"),
        ("multinom", [0, 0], "from 2 to 100 classes"),
    ],
)
def test_a_response_outside_the_support_is_refused(text, column, message):
    with pytest.raises(DataError, match=message):
        coded(text, column)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("poisson", [1, 2.5], "whole numbers.*2.5.*offset"),
        ("nb", [1, 2.5], "whole numbers"),
        ("binomial", [0.3, 1], "trials as weights"),
        ("betar", [0, 0.5], "strictly between"),
        ("gaulss", [1e-9, 3e-9], r"gaulss\(b=1e-11\)"),
        ("shash", [1e-9, 3e-9], r"shash\(b=1e-11\)"),
        ("gumbls", [1e-9, 3e-9], r"gumbls\(b=-25\)"),
        ("cpois", [[1, 1], [5, np.inf]], "inside their intervals.*4.5 or 5.5"),
        ("ocat", factor("high", "low", "medium"), "alphabetical order: high < low < medium"),
    ],
)
def test_a_doubtful_response_gets_a_warning(text, column, message):
    with pytest.warns(GAMWarning, match=message):
        coded(text, column)


def test_counts_of_successes_are_shares_with_weights():
    _, pairs = coded("binomial", [[1, 3], [0, 0], [2, 0]], [2, 1, 1])
    np.testing.assert_array_equal([pairs.y, pairs.weights, pairs.sizes], [[0.25, 0, 1], [8, 0, 2], [4, 0, 2]])


@pytest.mark.parametrize(("text", "first"), [("binomial", 0), ("quasibinomial", 0), ("multinom", 0), ("ocat", 1)])
def test_classes_keep_their_codes_in_other_data(text, first):
    family, response = coded(text, factor("no", "yes"))
    np.testing.assert_array_equal(response.y, [first, first + 1])
    np.testing.assert_array_equal(family.response(factor("yes"), None, "y").y, [first + 1])
    with pytest.raises(DataError, match="'maybe'"):
        family.response(factor("maybe", "no"), None, "y")


def test_the_number_of_classes_is_inferred():
    assert coded("ocat", [1, 4, 2, 3])[0].mean_names == ("1", "2", "3", "4")
    assert coded("multinom", factor("bus", "car", "walk"))[0].n_predictors == 2
