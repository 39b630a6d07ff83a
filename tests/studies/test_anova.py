from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

import petrisched as ps
from petrisched.studies.anova import Factorial
from petrisched.studies.disruption_anova import anova_text, disruption_anova


def design(data, within=""):
    codes = "ABC"[: data.ndim - 1]
    rows = [{**dict(zip([*codes, "instance"], at, strict=True)), "y": data[at]} for at in np.ndindex(data.shape)]
    return Factorial(rows, "y", dict(zip(codes, codes, strict=True)), within)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_each_effect_is_what_a_regression_loses_without_it():
    data = noise(2, 3, 2, 4)
    index = np.array(list(np.ndindex(data.shape)))
    coded = [np.vstack([np.eye(n - 1), -np.ones(n - 1)])[index[:, k]] for k, n in enumerate(data.shape[:3])]
    terms = {
        axes: [np.prod([np.ones(data.size), *columns], 0) for columns in product(*(coded[k].T for k in axes))]
        for size in range(4)
        for axes in combinations(range(3), size)
    }

    def residual(without):
        columns = [column for axes, term in terms.items() if axes != without for column in term]
        return np.linalg.lstsq(np.transpose(columns), data.ravel())[1][0]

    for axes in list(terms)[1:]:
        ratio = (residual(axes) - residual(None)) / len(terms[axes]) / (residual(None) / 36)
        test = design(data).test("*".join("ABC"[k] for k in axes))
        assert (test["f"], test["p"]) == pytest.approx((ratio, stats.f.sf(ratio, len(terms[axes]), 36)))
    assert design(data).one_way_p("B") == pytest.approx(stats.f_oneway(*data.swapaxes(0, 1).reshape(3, -1)).pvalue)


def test_two_measures_on_each_shop_give_the_t_tests():
    data = noise(2, 2, 6) + 5 * noise(1, 2, 6)
    paired = design(data, "A")
    assert paired.test("B")["p"] == pytest.approx(stats.ttest_ind(*data.mean(0)).pvalue)
    assert paired.test("A*B")["p"] == pytest.approx(stats.ttest_ind(*(data[0] - data[1])).pvalue)
    assert paired.unpaired_p("A*B") == design(data).test("A*B")["p"]
    assert design(data[:, 0], "A").test("A")["p"] == pytest.approx(stats.ttest_rel(*data[:, 0]).pvalue)


def test_a_method_that_never_varies_costs_degrees_of_freedom():
    """With two constant levels of three, all that is left is the t test of the third."""
    data = np.array([np.zeros(8), np.zeros(8), noise(8) + 1])
    test = design(data, "A").test("A")
    assert (test["epsilon"], test["p"]) == pytest.approx((0.5, stats.ttest_1samp(data[2], 0).pvalue))


@pytest.mark.parametrize(("instances", "note"), [(1, "one instance"), (3, "do not differ")])
def test_without_an_error_there_is_no_test(instances, note):
    test = design(np.repeat([[0.1], [0.7]], instances, 1)).test("A")
    assert test["f"] is test["p"] is None
    assert note in test["note"]


def test_an_unbalanced_design_is_refused():
    rows = [{"A": a, "instance": k, "y": k} for a, k in [(0, 1), (0, 2), (1, 1)]]
    with pytest.raises(ps.ModelError, match="one value for each setting"):
        Factorial(rows, "y", {"A": "A"})


def test_table_4_4_stands_only_beside_the_thesis_design():
    levels = {
        "kind": ["time-change"],
        "size": ["small", "large"],
        "magnitude": ["low", "high"],
        "flexible": [False, True],
        "instance": [1, 2, 3],
        "method": ["search", "maor", "gdrs", "total"],
    }
    rows = [dict(zip(levels, each, strict=True)) for each in product(*levels.values())]
    for row, error in zip(rows, noise(len(rows)), strict=True):
        row |= {"efficiency": error + 9 * row["flexible"], "deviation": error + 9 * (row["size"] == "large")}
    tests = {(t["methods"].count(" ") + 1, t["response"], t["effect"]): t for t in disruption_anova(rows)}
    assert (tests[3, "efficiency", "FLX"]["thesis_p"], tests[3, "efficiency", "FLX"]["agrees"]) == (0.36, False)
    assert (tests[3, "deviation", "SIZ"]["error_df"], tests[3, "deviation", "SIZ"]["agrees"]) == (16, True)
    assert (tests[4, "deviation", "MTD"]["df"], tests[4, "deviation", "MTD"]["agrees"]) == (3, None)
    assert "<.001 (.360) !" in anova_text(list(tests.values()))
    assert all(t["thesis_p"] is None for t in disruption_anova([row for row in rows if row["size"] == "small"]))
