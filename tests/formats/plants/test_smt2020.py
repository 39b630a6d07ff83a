"""A fab as a folder of SMT2020 tables."""

import json
import re

import pytest
from fabs import TABLES, tiny_fab, write_fab
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app


def content(fab):
    return fab.tools, fab.routes, fab.lots, fab.setups, fab.transport


def test_the_tables_give_the_fab_and_what_is_left_out(tmp_path):
    fab = ps.load(write_fab(tmp_path / "tiny", ("route_1.txt", "|20|50|", "|20 %|50%|")))
    assert (fab.name, content(fab)) == ("tiny", content(tiny_fab()))
    assert [note.split(" (")[0] for note in fab.notes] == [
        "Tool dedication",
        "Queue-time limits",
        "The tools' own rules",
    ]


@pytest.mark.parametrize(
    ("rename", "rewrite"),
    [
        (str.upper, lambda text: text.replace("\n", "\r\n").encode("utf-16")),
        (lambda name: name.split(".")[0] + ".csv", lambda text: text.replace("\t", ",").encode("utf-8-sig")),
        (str, lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).replace("\t", ";").encode()),
        (
            str,
            lambda text: (
                "Our fab\n\n" + text.lower().replace("\tfab", "\tFab").replace("\tlab\t\n", "\tLab\n")
            ).encode(),
        ),
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, rename, rewrite):
    for file in list(write_fab(tmp_path).iterdir()):
        text = file.read_text()
        file.unlink()
        (tmp_path / rename(file.name)).write_bytes(rewrite(text))
    assert content(ps.load(tmp_path)) == content(tiny_fab())


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("route_1.txt", "|bench|", "|bnch|", "line 3, column STNFAM: unknown tool group 'bnch'; did you mean 'bench'"),
        ("route_1.txt", "|30||min", "|long||min", "line 5, column PTIME: the value must be a finite number"),
        ("route_1.txt", "|4|0.25|hr", "|4|5|hr", "line 2, column PTIME2: half the range"),
        ("route_1.txt", "|2|20|50", "|5|20|50", "line 5, column RWKSTEP: rework must go back"),
        ("route_1.txt", "|2|20|50", "|2|20|150", "line 5, column StepPercent: a percentage"),
        ("route_1.txt", "|50|100|", "|50|25|", "line 2, column BATCHMX: .* at least 50"),
        ("route_1.txt", "r_1|5|", "r_1|4|", "line 6, column STEP: the step '4' is listed already"),
        ("order.txt", "|1|day", "|1|moon", "line 3, column RUNITS: unknown unit of time 'moon'"),
        ("part.txt", "route_1.txt", "../route_1.txt", "line 2, column ROUTEFILE: the folder has no file"),
        ("WIP.txt", "25|1", "25|9", "line 2, column CURSTEP: unknown step of chip '9'"),
        ("attach.txt", "|hot", "|cold", "line 2, column RESNAME: unknown tool group or area"),
        ("downcal.txt", "mttf_by_cal", "mttf_by_proc", "line 2, column DOWNCALTYPE: unknown kind of failure"),
        ("tool.txt.1l", "|2.0|", "|2.5|", "line 2, column STNQTY: the value must be a whole number"),
        ("tool.txt.1l", "STNQTY", "QTY", "line 1: expected a header with the columns STNQTY$"),
    ],
)
def test_a_fault_is_named_by_file_line_and_column(tmp_path, file, old, new, message):
    with pytest.raises(ps.ModelError, match=f"^{re.escape(str(tmp_path / file))}, {message}"):
        ps.load(write_fab(tmp_path, (file, old, new)))


def test_only_tools_parts_routes_and_orders_are_needed(tmp_path):
    write_fab(tmp_path, ("tool.txt.1l", "gases", ""))
    for name in list(TABLES)[4:]:
        (tmp_path / name).unlink()
    assert ps.load(tmp_path).tools["furnace"].outages == ()
    (tmp_path / "order.txt").unlink()
    with pytest.raises(ps.ModelError, match=r"it has no order\.txt"):
        ps.load(tmp_path)


def test_the_commands_open_a_folder(tmp_path):
    def output(*arguments):
        result = CliRunner().invoke(app, [arguments[0], str(tmp_path), *arguments[1:]], catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    write_fab(tmp_path)
    simulate = "simulate", "--policy", "fifo", "--time", "100000", "--replications", "2"
    simulated, relaxed = json.loads(output(*simulate, "--json")), json.loads(output("relax", "--json"))
    assert simulated["products"]["lot"]["throughput"] == pytest.approx(0.01, rel=0.02)
    assert simulated["availability"]["microscope"] == pytest.approx(0.95, abs=0.01)
    assert (relaxed["fluid_bound"], relaxed["bottlenecks"][0]["name"]) == (pytest.approx(0.9 / 37), "bench")
    for said in (" ".join(simulated["notes"]), " ".join(relaxed["notes"]), output(*simulate), output("relax")):
        assert "Tool dedication" in said
        assert "interrupts no lot" in said
