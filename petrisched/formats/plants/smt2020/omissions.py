"""What the tables of an SMT2020 folder say, and a `Fab` does not hold."""

from __future__ import annotations

from collections.abc import Mapping

from petrisched._support.text import counted
from petrisched.formats.plants.smt2020.tables import Row


def omissions(tables: Mapping[str, list[Row]]) -> list[str]:
    """A sentence for each such thing that this folder uses."""

    def rows(kind: str, column: str, *plain: str) -> int:
        return sum(row.text(column, "").lower() not in ("", *plain) for row in tables[kind])

    every_row = [row for table in tables.values() for row in table]
    shapes = {row.text(column, "").lower() for row in every_row for column in ("PDIST", "RDIST", "DDIST", "MTTRDIST")}
    dedicated, limited = rows("route", "SVESTN", "no"), rows("route", "CQT")
    sentences = {
        f"Tool dedication (SVESTN, at {counted(dedicated, 'step')}) is left out.": dedicated,
        f"Queue-time limits (CQT, at {counted(limited, 'step')}) are neither enforced nor measured.": limited,
        "The tools' own rules (RULE, FWLRANK) are left out: a higher priority goes first, then a lot that needs no"
        " change-over, and the policy decides the rest. No tool is reserved for a hot lot.": (
            rows("tool", "RULE") + rows("tool", "FWLRANK")
        ),
        "A batch holds lots of one part and one step, whatever BATCHCRITF says.": (
            rows("tool", "BATCHCRITF", "crit_sameroutestep")
        ),
        "Batch sizes are read as wafers, whatever BATCHPER says.": rows("tool", "BATCHPER", "piece"),
        "Rework sends the whole lot back, whatever RWKTYPE says.": rows("route", "RWKTYPE", "lot"),
        "Dates (START, DUE) and the number of releases (RPT#) are left out: every order repeats for ever.": (
            sum(rows("order", column) for column in ("START", "DUE", "RPT#"))
        ),
        "The times of the first outages (FOA) are left out.": rows("attach", "FOA"),
        "The time to a failure is exponential, whatever MTTFDIST says.": rows("downcal", "MTTFDIST", "exponential"),
        "A normal time is drawn as a lognormal one with its mean and deviation.": "normal" in shapes,
    }
    return [sentence for sentence, applies in sentences.items() if applies]
