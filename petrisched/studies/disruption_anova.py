"""The analyses of variance of a study of disruptions, beside those of Fahmy's section 4.4.2."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

from petrisched._support.text import table
from petrisched.scheduling import KINDS
from petrisched.studies.anova import LEVEL, Factorial, Row, beside_thesis, shown_p, verdicts

_FACTORS = {"MTD": "method", "SIZ": "size", "MAG": "magnitude", "FLX": "flexible"}
_METHODS = "gdrs", "total", "maor"
_RESPONSES = {"efficiency": "EFF", "deviation": "DEV"}
_PUBLISHED = {
    "MTD": (0.000, 0.022, 0.000, 0.000, 0.004, 0.048, 0.000, 0.000, 0.000, 0.000),
    "SIZ": (0.337, 0.000, 0.000, 0.000, 0.114, 0.000, 0.051, 0.000, 0.000, 0.001),
    "MAG": (0.000, 0.000, 0.000, 0.000, 0.000, 0.000, 0.020, 0.102, 0.306, 0.339),
    "FLX": (0.011, 0.000, 0.000, 0.027, 0.360, 0.000, 0.180, 0.496, 0.207, 0.750),
    "MTD*SIZ": (0.004, 0.000, 0.171, 0.000, 0.142, 0.128, 0.029, 0.010, 0.010, 0.000),
    "MTD*MAG": (0.000, 0.003, 0.009, 0.000, 0.000, 0.003, 0.098, 0.072, 0.615, 0.743),
    "MTD*FLX": (0.229, 0.102, 0.342, 0.358, 0.686, 0.119, 0.297, 0.106, 0.573, 0.899),
}
"""Table 4.4: the p-values of EFF and of DEV for each of `KINDS`."""


def disruption_anova(rows: Sequence[Row]) -> list[Row]:
    """Over the thesis's three methods if the study has them, and then over all its methods if it has others."""
    methods = tuple(dict.fromkeys(row["method"] for row in rows))
    choices = [_METHODS] * (set(_METHODS) <= set(methods)) + [methods] * (set(_METHODS) != set(methods))
    return [test for chosen in choices for test in _tests([row for row in rows if row["method"] in chosen], chosen)]


def _tests(rows: Sequence[Row], methods: tuple[str, ...]) -> Iterator[Row]:
    columns = list(product(KINDS, _RESPONSES))
    for kind, response in product(dict.fromkeys(row["kind"] for row in rows), _RESPONSES):
        design = Factorial([row for row in rows if row["kind"] == kind], response, _FACTORS, within="MTD")
        for effect in filter(design.has, _PUBLISHED):
            is_published = methods == _METHODS and design.has("SIZ")
            published = _PUBLISHED[effect][columns.index((kind, response))] if is_published else None
            yield {
                "methods": " ".join(methods),
                "kind": kind,
                "response": response,
                **beside_thesis(design.test(effect), None if published is None else published < LEVEL),
                "unpaired_p": design.one_way_p(effect) if effect == "MTD" else design.unpaired_p(effect),
                "thesis_p": published,
            }


def anova_text(anova: Sequence[Row]) -> str:
    """Of the first choice of methods."""

    def shown(test: Row) -> str:
        published = "" if test["thesis_p"] is None else f" ({shown_p(test['thesis_p'])})"
        return shown_p(test["p"]) + published + " !" * (test["agrees"] is False)

    tests = [test for test in anova if test["methods"] == anova[0]["methods"]]
    cells = {(test["kind"], test["response"], test["effect"]): shown(test) for test in tests}
    kinds, responses, effects = (list(dict.fromkeys(keys)) for keys in zip(*cells, strict=True))
    rows = [
        (_RESPONSES[response], effect, *(cells[kind, response, effect] for kind in kinds))
        for response, effect in product(responses, effects)
    ]
    heading = f"ANOVA over {tests[0]['methods'].replace(' ', ', ')}: p-values"
    heading += ", with Fahmy's Table 4.4 in brackets" * (tests[0]["thesis_p"] is not None)
    return "\n".join([heading, table([("of", "effect", *kinds), *rows]), *verdicts(tests)])
