import json
from dataclasses import replace
from statistics import fmean

import pytest
from scipy import stats
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app

STUDY = '[insertions]\nsizes = ["small"]\nnew_jobs = [50]\nroutes = [1]\nbuffers = [false]\nnew_times = [25]\n'


def test_the_command_writes_its_tables_and_resumes(tmp_path):
    (file := tmp_path / "small.toml").write_text(STUDY)
    options = ["--out", str(tmp_path), "--workers", "0", "--instances", "2", "--json"]
    first = json.loads(CliRunner().invoke(app, ["study", str(file), *options]).stdout)
    assert {"results.csv", "means.csv", "anova.csv", "plot.svg"} <= {path.name for path in tmp_path.iterdir()}
    study = replace(ps.load_study(file), instances=3)
    again = ps.run_study(study, tmp_path, workers=0)
    assert (again.computed, again.rows[:2], again.means[0]["thesis_rnerv"]) == (1, first["rows"], None)
    low, high = stats.ttest_1samp([row["rnerv"] for row in again.rows], 0).confidence_interval()
    assert again.means[0]["rnerv_error"] == pytest.approx((high - low) / 2)

    # The criteria from their definitions.
    plan, new = study._scenarios()[0].problem()
    inserted, total = (ps.reschedule(plan, new, method=method) for method in ("gdrs", "total"))
    assert {m: [part for part in parts if part[0] == "J"] for m, parts in inserted.sequences.items()} == plan.sequences
    old = {(op.job, op.step): op.start for op in plan.operations}
    shifts = [
        fmean(abs(op.start - old[op.job, op.step]) for op in repair.operations if op.job[0] == "J")
        for repair in (inserted, total)
    ]
    flows = [fmean(repair.completions.values()) / len(repair.operations) for repair in (inserted, total)]
    assert again.rows[0]["rnerv"] == pytest.approx((shifts[1] - shifts[0]) / 90)
    assert again.rows[0]["rmft"] == pytest.approx((flows[0] - flows[1]) / 90)
    assert all(17.5 <= op.end - op.start <= 27.5 for op in total.operations if op.job[0] == "N")


def test_the_example_is_the_thesis_design_and_shows_its_findings():
    study = ps.load_study("example:insertion-study")
    same = {"jobs": 5, "added_jobs": 1, "machines": 5, "insertion_deviation": 0, "total_seconds": 2}
    same |= {"insertion_mean_flow_time": 9, "total_mean_flow_time": 9, "insertion_seconds": 1}
    outcomes = [
        (each, same | {"total_deviation": 90 * (each.instance + each.routes + each.buffer)})
        for each in study._scenarios()
    ]
    result = ps.InsertionResult(study, outcomes, 0)
    assert (len(result.rows), result.means[0]["rnerv"], result.means[0]["thesis_rnerv"]) == (240, 6, 1.28)
    found = {test["effect"]: test["agrees"] for test in result.anova if test["significant"]}
    assert found == {"RFLX": True, "BUFP": False}
    assert "8 of 15 tests agree" in repr(result)
    assert "No test (-) where the instances do not differ." in repr(result)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("small", "smal", "line 2: sizes: unknown size"),
        ("[50]", "[50, 50]", "line 3: new_jobs: 50 is listed twice"),
        ("[1]", "[0]", "line 4: routes: each level must be"),
        ("[false]", "[2]", "line 5: buffers: each level must be"),
        ("[25]", "25", "line 6: new_times: expected a list"),
    ],
)
def test_a_bad_study_names_its_place(old, new, message, tmp_path):
    (tmp_path / "bad.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(ps.ModelError, match=f"bad.toml, {message}"):
        ps.load_study(tmp_path / "bad.toml")
