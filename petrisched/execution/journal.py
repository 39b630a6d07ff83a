"""What a run has done, one JSON line at a time, so that another process can carry on."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from petrisched._support.files import PathLike
from petrisched.errors import ModelError
from petrisched.plants import Job, Shop, job_data
from petrisched.scheduling import KINDS, Move, NewJob, Plan, Repair, kind_of

FORMAT, VERSION = "petrisched-journal", 2
"""Version 2 adds withdrawals, and a clock that need not start at 0."""
_PLAIN_KEYS = ("jobs", "buffer", "swap", "transport", "objective", "name")
"""All that a shop without features has. The digests in stored journals are of these."""
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


class Journal:
    """`records` are those that the file held when it was opened; the first describes the run."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise ModelError(f"cannot write {path}: {error.strerror}") from None
        try:
            self._lock()
            self.records = self._recover()
            self._size = self._file.seek(0, os.SEEK_END)
            self._is_old = bool(self.records) and self.records[0]["version"] < VERSION
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        """The system drops the lock when its holder dies, however that happens."""
        with suppress(ImportError):
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ModelError(f"{self.path}: another controller is running with this journal") from None

    def _recover(self) -> list[dict[str, Any]]:
        if not self.path.is_file():
            raise ModelError(f"{self.path}: a journal must be a plain file")
        self._file.seek(0)
        if not _OPENING.startswith(opening := self._file.read(len(_OPENING))):
            raise ModelError(f"{self.path}: not a journal; name a new file, or the journal of the run to resume")
        *lines, torn = (opening + self._file.readall()).split(b"\n")
        records = []
        for number, line in enumerate(lines, 1):
            try:
                records.append(dict(json.loads(line)))
            except (ValueError, TypeError, RecursionError):
                raise ModelError(f"{self.path}, line {number}: the journal is damaged") from None
        if records and (version := records[0].get("version")) not in range(1, VERSION + 1):
            raise ModelError(f"{self.path}: this petrisched reads journals up to version {VERSION}, not {version!r}")
        # A line without its end was never on disk in full, so nothing was commanded on the strength of it.
        if torn:
            self._file.truncate(self._file.tell() - len(torn))
        return records

    def begin(self, description: Mapping[str, Any]) -> None:
        self.write({"format": FORMAT, "version": VERSION, **description}, durably=True)
        # The file's name must outlast a power cut too. Windows cannot open a folder, and need not.
        with suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def write(self, record: Mapping[str, Any], durably: bool) -> None:
        data = json.dumps(record, allow_nan=False).encode() + b"\n"
        try:
            if self._is_old and "withdrawal" in record:
                self._upgrade()
            # A write that failed or was interrupted may have left a piece of a line.
            if self._file.seek(0, os.SEEK_END) != self._size:
                self._file.truncate(self._size)
            size = self._size + len(data)
            while data:
                data = data[self._file.write(data) :]
            self._size = size
            if durably:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise ModelError(f"cannot write {self.path}: {error.strerror}; no further command was given") from None

    def _upgrade(self) -> None:
        """A reader of version 1 would take a withdrawn command for one under way. One byte cannot be torn."""
        with self.path.open("r+b") as file:
            if found := re.search(rb'"version"\s*:\s*(1)', file.readline()):
                file.seek(found.start(1))
                file.write(str(VERSION).encode())
                file.flush()
                os.fsync(file.fileno())
        self._is_old = False

    def close(self) -> None:
        self._file.close()


def plan_to_record(plan: Plan) -> dict[str, Any]:
    """All that is needed to run it and to repair it again."""
    keys = [field.name for field in fields(Shop)] if plan.shop.features else _PLAIN_KEYS
    record: dict[str, Any] = {"shop": {key: getattr(plan.shop, key) for key in keys}, "moves": plan.moves}
    if plan.shop.features:
        record["moves"] = [(*move, move.robot) for move in plan.moves]
    if isinstance(plan, Repair):
        record |= {"events": [[kind_of(e), vars(e)] for e in plan.events], "now": plan.now, "past": plan.past}
    return json.loads(json.dumps(record, default=lambda job: vars(job) | job_data(job)))


def plan_from_record(record: Mapping[str, Any]) -> Repair:
    def job(given: Mapping[str, Any]) -> Job:
        return Job(*given["routes"], **{key: given[key] for key in ("lot", "release", "due")})

    shop = Shop(**record["shop"] | {"jobs": {name: job(given) for name, given in record["shop"]["jobs"].items()}})
    events = tuple(
        KINDS[kind](**given | ({"job": job(given["job"])} if KINDS[kind] is NewJob else {}))
        for kind, given in record["events"]
    )
    moves = tuple(Move(*move) for move in record["moves"])
    return Repair(shop, moves, events=events, now=record["now"], past=record["past"])
