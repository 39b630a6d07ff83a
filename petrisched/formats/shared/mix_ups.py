"""Tells a user who gave one kind of our files in place of another."""

from __future__ import annotations

import re

from petrisched.errors import ModelError

_JSON_FORMAT = re.compile(r'\s*\{\s*"format":\s*"petrisched-([a-z]+)"')
_TOML_TABLE = re.compile(r"^[ \t]*\[\[?([a-z]+)[\].]", re.MULTILINE)
_KIND_OF_TABLE = {
    "line": "model",
    "system": "model",
    "shop": "model",
    "study": "study",
    "disruptions": "study",
    "insertions": "study",
    "events": "list of events",
}
_USES = {
    "model": "`petrisched solve` takes any model, and `petrisched schedule SHOP -o plan.json` makes a shop's plan",
    "study": "run it with `petrisched study`",
    "list of events": "`petrisched reschedule` and `run` take it after --events",
    "plan": "`petrisched verify`, `reschedule`, `supervise` and `run` take it",
    "policy": "`petrisched simulate` and `decide` take it after --policy",
    "journal": "`petrisched run` takes it after --journal",
}


def refuse_other_kind(text: str, wanted: str) -> None:
    if named := _JSON_FORMAT.match(text):
        kinds = [named[1][:20]]
    else:
        kinds = [_KIND_OF_TABLE[table] for table in _TOML_TABLE.findall(text) if table in _KIND_OF_TABLE]
    if kinds and wanted not in kinds:
        use = f"; {_USES[kinds[0]]}" if kinds[0] in _USES else ""
        raise ModelError(f"this is a {kinds[0]} and not a {wanted}{use}")
