"""Data as other tools label them: ordered factors, levels of single precision, tuples, headings and whole tables."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from pygam_formula import DataError, FormulaError, GAMError, GAMWarning, bam, gam, gamm, load

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(size=240), "z": RNG.uniform(size=240), "dose": RNG.choice([0.1, 0.2, 0.7], 240)})
DATA = DATA.assign(
    g=RNG.choice(["a", "b"], 240),
    id=[f"s{row % 12}" for row in range(240)],
    y=np.sin(5 * DATA["x"]) + 3 * DATA["dose"] + RNG.normal(0, 0.3, 240),
)
ORDERED = DATA.assign(g=pd.Categorical(DATA["g"], ordered=True))


def labels(model):
    return [term.label for term in model._fitted.terms if term.by]


@pytest.mark.parametrize(
    "side",
    [
        "s(x, by=g)",
        "s(z) + s(x, by=g)",
        "te(x, z, by=g, k=3)",
        "s(x, by=g) + s(z, by=g) + ti(x, z, by=g, k=3)",
        "s(x, by=g) + s(x, id, bs='fs', k=4)",
        "s(id, bs='re', by=g)",
    ],
)
def test_an_ordered_factor_gives_every_level_a_smooth_if_nothing_else_does(side):
    assert_allclose(gam(f"y ~ g + {side}", ORDERED).fitted, gam(f"y ~ g + {side}", DATA).fitted, atol=1e-4)


def test_labels_from_a_stata_file_lose_no_curve(tmp_path):
    DATA.astype({"g": "category"}).to_stata(tmp_path / "data.dta")
    assert labels(gam("y ~ g + s(x, by=g)", pd.read_stata(tmp_path / "data.dta"))) == ["s(x):ga", "s(x):gb"]


@pytest.mark.parametrize(
    "side",
    [
        "s(x) + s(x, by=g)",
        "s(x, by=g) + s(log(x))",
        "te(x, z, k=3) + s(x, by=g)",
        "ti(x, z, k=3) + ti(x, z, by=g, k=3)",
        "(1 | id) + s(id, bs='re', by=g)",
        "s(x, by=ordered(g))",
        "s(I(x * (g == 'b')), by=g)",
    ],
)
def test_differences_stay_differences(side):
    (label,) = labels(gam(f"y ~ g + {side}", ORDERED))
    assert label.endswith("b")


@pytest.mark.parametrize("side", ["I(x > 0.5) + s(x, by=g)", "s(x) + s(z) + ti(x, z, by=g, k=3)"])
def test_a_first_level_that_is_served_in_part_is_mentioned(side):
    with pytest.warns(GAMWarning, match="its first level, 'a', gets no"):
        assert len(labels(gam(f"y ~ g + {side}", ORDERED))) == 1
    assert len(labels(gam(f"y ~ g + {side}".replace("by=g", "by=factor(g, ordered=FALSE)"), ORDERED))) == 2


DOSES = {
    "float32": DATA["dose"].astype("float32"),
    "nullable": DATA["dose"].astype("Float32"),
    "arrow": DATA["dose"].astype("float32[pyarrow]"),
    "categorical": DATA["dose"].astype("float32").astype("category"),
    "decimal": DATA["dose"].map(lambda dose: Decimal(f"{dose:.2f}")),
}


@pytest.mark.parametrize("kind", DOSES)
@pytest.mark.parametrize("side", ["factor(dose)", "(1 | dose)", "factor(dose) + s(z, by=factor(dose), k=4)"])
def test_levels_are_the_same_at_any_precision(kind, side, tmp_path):
    data = DATA.assign(dose=DOSES[kind])
    plain, model = (gam(f"y ~ x + {side}", each) for each in (DATA, data))
    model.save(tmp_path / "model.gam")
    for ask in (
        lambda m: m.contrasts("dose"),
        lambda m: m.marginal_means("dose"),
        lambda m: m.marginal_means(by="dose"),
        lambda m: m.marginal_means(at={"dose": 0.7}),
        lambda m: m.marginal_means(at={"dose": data["dose"].tolist()[:3]}),
    ):
        for each in (model, load(tmp_path / "model.gam")):
            assert_allclose(ask(each)["fit"], ask(plain)["fit"], atol=1e-6)
    widened = data.astype({"dose": float})
    for fit, new in ((model, DATA), (model, widened), (plain, data), (plain, widened)):
        assert_allclose(fit.predict(new), plain.fitted, atol=1e-6)


def test_text_and_long_integers_are_not_taken_for_rounded_numbers():
    for known, new in ((["1.10", "2.5"], "1.1"), ([2**24 + 1, 5], 2**24)):
        model = gam("y ~ factor(code)", DATA.assign(code=known * 120))
        with pytest.raises(DataError, match="never saw"):
            model.predict({"code": [new]})


@pytest.mark.parametrize("term", ["I(dose == 0.1)", "I(0.2 < dose)", "I(dose %in% 0.7)", "cut(dose, c(0, 0.1, 0.7))"])
def test_single_precision_is_compared_as_it_prints(term):
    found = gam(f"y ~ {term}", DATA.astype({"dose": "float32"}))
    assert_allclose(found.coef, gam(f"y ~ {term}", DATA).coef)


@pytest.mark.parametrize(
    ("side", "first"),
    [
        ("(1 | plot)", int),
        ("(1 | plot)", str),
        ("factor(plot)", int),
        ("plot", str),
        ("s(plot, bs='re')", int),
        ("s(z, factor(plot), bs='fs', k=4)", int),
    ],
)
def test_tuples_are_groups(side, first):
    data = DATA.assign(plot=[(first(row % 2), row % 3) for row in range(240)])
    data["y"] += np.arange(240) % 6
    model, named = gam(f"y ~ x + {side}", data), gam(f"y ~ x + {side}", data.assign(plot=data["plot"].map(str)))
    assert_allclose(model.predict(data), named.fitted)
    assert_allclose(model.marginal_means("plot")["fit"], named.marginal_means("plot")["fit"])


def test_tuples_are_clusters_and_a_matrix_is_not():
    data = DATA.assign(plot=list(zip(DATA["id"], DATA["g"], strict=True)), Z=list(DATA[["x", "z"]].to_numpy()))
    model = gam("y ~ Z", data)
    assert_allclose(*(model.with_vcov("sandwich", each).vcov() for each in ("plot", DATA["id"] + DATA["g"])))
    assert len(model.marginal_means(by="plot")) == data["plot"].nunique()
    with pytest.raises(GAMError, match="one value for each row"):
        model.marginal_means(by="Z")
    with pytest.raises(FormulaError, match="needs one group"):
        gam("y ~ (1 | Z)", data)


NM = 900.1 + 8 * np.arange(6)
SPECTRA = pd.DataFrame(RNG.normal(size=(240, 6)), columns=NM)
DAYS = pd.date_range("2020-01-01", periods=6)


def signal(matrix, nm=NM):
    return gam("y ~ s(nm, by=X, k=4)", {"y": SPECTRA @ np.sin(NM / 15) + DATA["y"], "X": matrix}, context={"nm": nm})


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (NM, NM),
        (NM, NM.astype("float32")),
        (NM, [f"{each:.2f}" for each in NM]),
        (range(6), range(6)),
        (DAYS, DAYS),
        (DAYS, DAYS.strftime("%Y-%m-%d")),
    ],
)
def test_headings_are_matched_by_name(fitted, new):
    model = signal(SPECTRA.set_axis(fitted, axis=1))
    assert_allclose(model.predict({"X": SPECTRA.set_axis(new, axis=1).iloc[:, ::-1]}), model.fitted)


def test_other_headings():
    model = signal(SPECTRA)
    assert_allclose(model.predict({"X": pd.DataFrame(SPECTRA.to_numpy())}), model.fitted)
    with pytest.raises(DataError, match="had the columns"):
        model.predict({"X": SPECTRA.set_axis(NM + 8, axis=1)})
    with pytest.warns(GAMWarning, match="paired by position"):
        assert_allclose(model.predict({"X": SPECTRA.set_axis(NM + 100, axis=1)}), model.fitted)
    with pytest.raises(DataError, match="same headings in different orders"):
        gam("y ~ s(X, by=L)", {"y": DATA["y"], "X": SPECTRA, "L": SPECTRA.iloc[:, ::-1]})


@pytest.mark.parametrize("nm", [SPECTRA.columns.astype(str), DAYS])
def test_headings_serve_as_the_covariate(nm):
    assert_allclose(signal(SPECTRA, nm).fitted, signal(SPECTRA).fitted, atol=1e-5)


def test_the_cause_of_a_bad_matrix_is_named():
    bad = SPECTRA.astype({NM[2]: object})
    bad.iloc[3, 2] = "<0.01"
    for call in (
        lambda: signal(bad),
        lambda: signal(SPECTRA).predict({"X": bad}),
        lambda: gam("y ~ exp(X)", {"y": DATA["y"], "X": bad}),
    ):
        with pytest.raises(GAMError, match=r"1 cell, such as '<0\.01' in row 4 of column '916\.1'"):
            call()
    with pytest.raises(FormulaError, match="in context=, but holds 'X0', which is not a number"):
        signal(SPECTRA, [f"X{each}" for each in range(6)])


SHORE = pd.DataFrame({"x": [-1, 2, 2, -1, -1.0], "z": [-1, -1, 2, 2, -1.0]})
ISLAND = pd.DataFrame({"x": [1.2, 1.6, 1.6, 1.2, 1.2], "z": [1.2, 1.2, 1.6, 1.6, 1.2]})


@pytest.mark.parametrize(
    "boundary",
    [
        pd.concat([SHORE, ISLAND]),
        pd.concat([SHORE, ISLAND]).to_numpy(),
        pd.concat([SHORE[:-1].assign(ring="shore"), ISLAND[:-1].assign(ring="island")]),
        [pa.table(SHORE), pl.DataFrame(ISLAND)],
    ],
)
def test_the_rings_of_a_boundary_are_found_in_any_table(boundary):
    model = gam('y ~ s(x, z, bs="sf", k=4, xt=list(bnd=b, nmax=30))', DATA, context={"b": boundary})
    shore, island = model._fitted.terms[1].margins[0].basis.boundary
    assert_allclose(shore, SHORE)
    assert_allclose(island, ISLAND)


def test_knots_may_be_an_arrow_table():
    knots = {"x": np.linspace(0, 1, 5) ** 2}
    assert_allclose(*(gam("y ~ s(x, bs='cr', k=5)", DATA, knots=each).fitted for each in (knots, pa.table(knots))))


def test_a_smooth_of_every_column_has_the_term_that_suits_each():
    data = DATA.drop(columns="id").assign(flag=np.arange(240) % 2)
    expected = gam("y ~ g + flag + s(x) + s(z) + s(dose, k=3)", data, method="REML")
    assert_allclose(gam("y ~ g + s(.)", data, method="REML").coef, expected.coef)
    assert_allclose(bam("y ~ g + s(.)", dd.from_pandas(data, 2)).predict(data), expected.fitted, atol=1e-3)
    with pytest.warns(GAMWarning, match="leaves out 'name', 'year'"):
        found = gam("y ~ g + s(.)", data.assign(name=[f"n{row}" for row in range(240)], year=2020), method="REML")
    assert_allclose(found.coef, expected.coef)


def test_a_smooth_of_every_column_leaves_out_what_names_the_series():
    data = DATA[["y", "x", "id"]]
    assert_allclose(*(gamm(f"y ~ {side}", data, correlation="corAR1(form=~1|id)").coef for side in ("s(.)", "s(x)")))
    data = DATA[["y", "x"]].assign(start=np.arange(240) % 20 == 0)
    for rows in (data, dd.from_pandas(data, 2)):
        assert "startTRUE" not in bam("y ~ s(.)", rows, rho=0.3, ar_start="start").coef
    assert "ids1" not in gam("y ~ s(.)", DATA[["y", "x", "id"]], method="NCV", neighbours="id").coef
