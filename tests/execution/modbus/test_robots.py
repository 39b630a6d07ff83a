"""A handshake for each robot, on 127.0.0.1."""

import json
import math
from dataclasses import replace

import pytest
from cell_twins import random_cell
from execution.floors import quick_plan
from execution.modbus.test_withdrawal import Stop, stop, when
from execution.modbus.wires import HOST, eventually
from execution.test_real_cell_runs import PAIR, SWAPPING, TOGETHER
from pymodbus.client import ModbusTcpClient

import petrisched as ps


def wiring(shop, **changes):
    return replace(ps.SignalMap.for_shop(shop), time_unit=0.001, poll=0.001, robot_timeout=120, **changes)


def ways(moves):
    return sorted((move.job.partition(".")[0], move.destination.partition(":")[0], move.robot or 0) for move in moves)


@pytest.mark.parametrize("kind", ["robots", "grippers", "queues"])
def test_a_real_cell_runs_from_its_stored_map(kind, tmp_path):
    queued = random_cell(1, {"local", "robots", "travel", "setups"}, jobs=2)
    plan = {"robots": TOGETHER, "grippers": SWAPPING}.get(kind) or quick_plan(queued)
    (tmp_path / "map.toml").write_text(wiring(plan.shop).to_toml())
    signals = ps.load_signals(tmp_path / "map.toml", plan.shop)
    assert signals == wiring(plan.shop)
    with (
        ps.CellServer(ps.SimulatedCell(plan.shop), signals) as server,
        ps.ModbusCell(HOST, server.port, signals) as cell,
    ):
        run = ps.run(plan, cell, lots=2)
    assert server.objection is None
    assert ways(server.cell.moves) == ways(run.moves) == ways(2 * plan.moves)


def test_the_second_robots_command_is_withdrawn_and_the_run_resumes(tmp_path):
    # A break could hold the first robot back, on a real clock.
    plan = ps.Plan(PAIR.replace(breaks={}), TOGETHER.moves)
    signals, journal = wiring(PAIR), tmp_path / "journal"
    with ps.CellServer(ps.SimulatedCell(plan.shop), signals, pauses={2: math.inf}) as server:
        with ps.ModbusCell(HOST, server.port, signals) as cell, pytest.raises(Stop) as caught:
            ps.run(plan, cell, journal=journal, events=when(lambda: server.paused, stop))
        assert "command 2 (B from in:B to M2), and it was withdrawn" in caught.value.__notes__[0]
        assert [
            line["robot"] for line in map(json.loads, journal.read_text().splitlines()) if line.get("command") == 2
        ] == [2]
        server.resume()
        assert len(server.cell.moves) == 1
        with ps.ModbusCell(HOST, server.port, signals) as cell:
            ps.run(plan, cell, journal=journal)
    assert (ways(server.cell.moves), server.objection) == (ways(TOGETHER.moves), None)


def test_the_second_robot_drops_its_command_when_the_heartbeat_stops():
    signals = wiring(PAIR, heartbeat_timeout=0.1)
    bits = [bool((signals.moves["in:B"]["M2"] | 1 << signals.code_bits) >> k & 1) for k in range(signals.code_bits + 8)]
    with ps.CellServer(ps.SimulatedCell(PAIR), signals) as server, ModbusTcpClient(HOST, port=server.port) as client:
        server.pause()
        client.write_coils(signals.heartbeat, [True], device_id=1)
        client.write_coils(signals.robots["2"]["command"], bits, device_id=1)
        eventually(lambda: client.read_discrete_inputs(signals.expired, count=1, device_id=1).bits[0])
        client.write_coils(signals.heartbeat, [False], device_id=1)
        server.resume()
        assert not server.cell.moves


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"robots": {}}, r"the shop has 2 robots, .* the signal map needs \[robots.2\]"),
        ({"robots": {2: wiring(PAIR).robots["2"]}}, r"B from M2 to out without a robot, .* needs \[robots.none\]"),
        ({"trips": {}}, r"sends a robot ahead to M1, .* in \[trips\]"),
        ({"trips": {"M1": 1}}, "trips.M1: the code 1 is also that from in:A to M1"),
        ({"robots": {"1": {}}}, "robots.1: expected a robot's number from 2"),
        ({"robots": {"2": {"command": 40}}}, "robots.2: expected the keys command, accepted and home"),
        ({"robots": {"2": {"command": 5, "accepted": 40, "home": 50}}}, "robots.2.command: the coil 5 is also"),
        ({"robots": {"2": {"command": 40, "accepted": 40, "home": 8}}}, "robots.2.home: the input 8 is also"),
    ],
)
def test_a_map_that_does_not_fit_is_refused_before_any_move(change, message):
    with ps.CellServer(ps.SimulatedCell(PAIR)) as server, pytest.raises(ps.ModelError, match=message):
        ps.run(TOGETHER, ps.ModbusCell(HOST, server.port, wiring(PAIR, **change)))
    assert not server.cell.moves
