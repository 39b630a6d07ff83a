"""The tables of methods. The command line reads them for its help, so nothing heavy is imported here."""

from __future__ import annotations

from typing import TYPE_CHECKING

from petrisched._support.registry import Registry

if TYPE_CHECKING:
    from petrisched.scheduling.methods.base import SchedulingMethod
    from petrisched.scheduling.rescheduling.methods import RepairMethod

NET_SEARCH = "net-search"
"""The method for any timed net. It takes no shop, so it is not in the table."""
METHODS: Registry[SchedulingMethod] = Registry(
    "scheduling method",
    "petrisched.scheduling.methods",
    {
        "search": "search.Search",
        "cp-sat": "cp_sat.CpSat",
        "dispatch": "dispatch.Dispatch",
        "oi": "oi.Oi",
        "oi-toi": "oi_toi.OiToi",
        "mip": "mip.Mip",
        "rji": "mip.Rji",
        "rjp1": "mip.Rjp1",
        "rjp3": "mip.Rjp3",
        "ibs": "mip.Ibs",
        "ib1": "mip.Ib1",
        "iba": "mip.Iba",
        "cba": "mip.Cba",
    },
)
REPAIR_METHODS: Registry[RepairMethod] = Registry(
    "repair method",
    "petrisched.scheduling.rescheduling",
    {
        "search": "methods.Search",
        "gdrs": "methods.Gdrs",
        "total": "methods.Total",
        "maor": "methods.Maor",
        "right-shift": "methods.RightShift",
    },
)
