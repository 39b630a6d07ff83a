"""Models in TOML."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from petrisched._support.checks import finite
from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.formats.plants.shop_data import shop_from_data
from petrisched.formats.plants.system_data import equipment_from_data, system_from_data
from petrisched.formats.shared.toml_document import check_keys, reading_toml, table_of
from petrisched.net import PLAIN_NAME, evaluate, parse
from petrisched.plants import Line, Shop, System

_LINE_KEYS = ("name", "route", "times", "rates", "buffers", "servers", "constraints")
_FEATURE_KEYS = ("arrivals", "limit", "cost", "failures", "setups", "preemptive", "batch", "setup")
MODEL_KEYS = ("line", "system", "shop", "parameters", "jobs", "products", *_LINE_KEYS[1:])


def read_toml(text: str, path: Path, values: Mapping[str, float]) -> Line | System | Shop:
    with reading_toml(text, path, "model") as document:
        kind, *others = [key for key in ("line", "system", "shop") if key in document] or ["line"]
        if others:
            raise ModelError(f"{others[0]}: a file holds one model, and this one has a [{kind}] too")
        if kind == "line":
            return _line(document, path.stem, values)
        check_keys(document, (kind, "parameters", "version"))
        parameters, fields = _parameters(document, values), {"name": path.stem, **table_of(document, kind)}
        number = partial(_computed, parameters=parameters)
        if kind == "shop":
            return shop_from_data(fields, number)
        return system_from_data(_with_constraints_bound(fields, parameters), number)


def _parameters(document: dict[str, Any], values: Mapping[str, float]) -> dict[str, float]:
    parameters = {key: finite(v, f"parameters.{key}: the value") for key, v in table_of(document, "parameters").items()}
    for key, value in values.items():
        if key not in parameters:
            raise ModelError(unknown("parameter", key, parameters) + " (declare them under [parameters])")
        parameters[key] = finite(value, f"the value of parameter {key!r}")
    return parameters


def _line(document: dict[str, Any], name: str, values: Mapping[str, float]) -> Line:
    for key in document:
        if key in _LINE_KEYS or (key in _FEATURE_KEYS and "line" in document):
            raise ModelError(f"{key}: belongs under [line]" + f", as [line.{key}]" * isinstance(document[key], dict))
    check_keys(document, ("line", "parameters", "version"))
    if "line" not in document:
        raise ModelError(
            "no model here: expected a [line] with a route, a [system] with products, or a [shop] with jobs"
        )
    fields = table_of(document, "line")
    check_keys(fields, keys := (*_LINE_KEYS, *_FEATURE_KEYS))
    if "route" not in fields:
        raise ModelError("route: missing; list the station of each stage")

    parameters = _parameters(document, values)
    if isinstance(route := fields["route"], list):
        # A TOML key is always text, so a station that is a number must be too.
        fields["route"] = [str(station) if type(station) is int else station for station in route]
    stations = fields["route"] if isinstance(route, list) else []
    for key in (key for key in fields if isinstance(fields[key], dict)):
        if astray := [other for other in keys if other in fields[key] and other not in stations]:
            raise ModelError(f"{key}.{astray[0]}: belongs under [line], above [line.{key}]")
    for key in ("times", "rates", "buffers", "servers", "arrivals", "limit", "cost", "batch"):
        if key in fields:
            fields[key] = _computed(fields[key], key, parameters)
    fields |= equipment_from_data(fields, partial(_computed, parameters=parameters))
    if isinstance(preemptive := fields.get("preemptive"), list):
        fields["preemptive"] = [str(station) if type(station) is int else station for station in preemptive]
    return Line(**{"name": name, **_with_constraints_bound(fields, parameters)})


def _computed(value: Any, key: str, parameters: Mapping[str, float], nested: bool = False) -> Any:
    """Replaces each text by the value of its formula."""

    def look_up(name: str) -> float:
        if name not in parameters:
            raise ModelError(f"{value!r} is no number: {unknown('parameter', name, parameters)}")
        return parameters[name]

    if value == "unlimited" and key.startswith("buffers") and value not in parameters:
        return math.inf
    if isinstance(value, list) and not nested:
        return [_computed(item, key, parameters, True) for item in value]
    if isinstance(value, dict) and not nested:
        return {k: v if k in _LINE_KEYS else _computed(v, f"{key}.{k}", parameters, True) for k, v in value.items()}
    try:
        return evaluate(parse(value), look_up) if isinstance(value, str) else value
    except ModelError as error:
        raise ModelError(f"{key}: {error}") from None


def _with_constraints_bound(fields: dict[str, Any], parameters: Mapping[str, float]) -> dict[str, Any]:
    if not isinstance(constraints := fields.get("constraints"), list):
        return fields
    return fields | {"constraints": [_substituted(c, parameters) if isinstance(c, str) else c for c in constraints]}


def _substituted(constraint: str, parameters: Mapping[str, float]) -> str:
    def replacement(match: re.Match[str]) -> str:
        return f"({parameters[match[0]]!r})" if match[0] in parameters else match[0]

    return re.sub(rf"""'[^']*'|"[^"]*"|(?<![\w.]){PLAIN_NAME}""", replacement, constraint)
