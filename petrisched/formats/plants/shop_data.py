"""A shop as plain data: the `[shop]` table of a TOML file, and the shop inside a plan."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from petrisched.errors import ModelError
from petrisched.formats.shared.toml_document import check_keys
from petrisched.plants import Job, Shop, job_data

_CELL_DEFAULTS: dict[str, Any] = {"travel": 0, "robots": 1, "grippers": 1, "exit": "robot", "setups": {}, "breaks": {}}
_NUMERIC_KEYS = ("transport", "travel", "robots", "grippers", "setups", "breaks")
SHOP_KEYS = ("name", "jobs", "buffer", "swap", "transport", "objective", *_CELL_DEFAULTS)

Formulas = Callable[[Any, str], Any]
"""Gives the number for a value that may be a formula; the second argument is its key."""


def shop_to_data(shop: Shop) -> dict[str, Any]:
    """A real cell's keys appear only where they are set, so that earlier releases can read other shops."""
    keys = [key for key in SHOP_KEYS if key not in _CELL_DEFAULTS or getattr(shop, key) != _CELL_DEFAULTS[key]]
    jobs = {name: job_data(job) for name, job in shop.jobs.items()}
    return {key: jobs if key == "jobs" else getattr(shop, key) for key in keys}


def is_cell(shop: Shop) -> bool:
    """Whether its data has anything that the first version of the format lacks."""
    return bool(shop.features) or any(getattr(shop, key) != value for key, value in _CELL_DEFAULTS.items())


def shop_from_data(data: Mapping[str, Any], number: Formulas = lambda value, _: value) -> Shop:
    check_keys(data, SHOP_KEYS)
    if not isinstance(data.get("jobs"), dict):
        raise ModelError('jobs: expected a table such as [shop.jobs] with A = [["M1", 3], ["M2", 2]]')
    numbers = {key: _numbers(data[key], key, number) for key in _NUMERIC_KEYS if key in data}
    jobs = {name: _job(f"jobs.{name}", given, number) for name, given in data["jobs"].items()}
    return Shop(**{**data, **numbers, "jobs": jobs})


def _numbers(value: Any, key: str, number: Formulas, depth: int = 3) -> Any:
    """With the formulas in its tables and lists computed."""
    if isinstance(value, dict) and depth:
        for name in value if key in _NUMERIC_KEYS else ():
            if name in SHOP_KEYS and not isinstance(value[name], dict | list):
                raise ModelError(f"{key}.{name}: belongs under [shop], above [shop.{key}]")
        return {name: _numbers(item, f"{key}.{name}", number, depth - 1) for name, item in value.items()}
    if isinstance(value, list) and depth:
        return [_numbers(item, key, number, depth - 1) for item in value]
    return number(value, key)


def _job(key: str, given: Any, number: Formulas) -> Job:
    def step(value: Any) -> Any:
        if isinstance(value, list) and len(value) in (2, 3):
            return str(value[0]) if type(value[0]) is int else value[0], *(number(time, key) for time in value[1:])
        return _numbers(value, key, number, 2) if isinstance(value, dict) else value

    if key.removeprefix("jobs.") in SHOP_KEYS and not isinstance(given, list | dict):
        raise ModelError(f"{key}: belongs under [shop], above [shop.jobs]")
    table = given if isinstance(given, dict) else {"route": given}
    routes = table.get("routes", [table.get("route")])
    details = {name: number(table[name], key) for name in table.keys() & {"lot", "release", "due"}}
    if isinstance(routes, list):
        routes = [list(map(step, route)) if isinstance(route, list) else route for route in routes]
    try:
        check_keys(table, ("route", "routes", "lot", "release", "due"))
        if ("route" in table) == ("routes" in table) or not isinstance(routes, list):
            raise ModelError("give either its route, or a list of routes")
        return Job(*routes, **details)
    except ModelError as error:
        raise ModelError(f"{key}: {error}") from None
