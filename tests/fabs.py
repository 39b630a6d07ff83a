"""A tiny fab with every feature, as a folder of SMT2020 tables."""

import petrisched as ps

TABLES = {
    "tool.txt.1l": """
        STNFAM|RULE|LTIME|LTUNITS|ULTIME|ULTUNITS|STNQTY|STNGRP|STNFAMLOC|SETUPGRP
        furnace|rule_HotLotFIRST|2|min|1|min|2.0|hot|Fab|
        bench|rule_HotLotFIRST|1|min|60|sec|1.0|wet|Fab|
        implanter|rule_LSSU|0|min|0|min|3.0|hot|Fab|gases
        microscope|rule_HotLotFIRST|||||1.0|lab|Lab|""",
    "part.txt": """
        PART|ROUTEFILE|ROUTE
        chip|route_1.txt|r_1""",
    "route_1.txt": """
        ROUTE|STEP|STNFAM|PDIST|PTIME|PTIME2|PTUNITS|PTPER|BATCHMN|BATCHMX|SETUP|STIME|STUNITS|SVESTN|PartInterval|\
PartIntUnits|RWKSTEP|REWORK|StepPercent|CQT
        r_1|1|furnace|uniform|4|0.25|hr|per_batch|50|100||||yes||||||
        r_1|2|bench|uniform|1.5|0.125|min|per_piece|||||||1.2|min||||4
        r_1|3|implanter|constant|2||min|per_piece|||boron|||||||||
        r_1|4|microscope|exponential|30||min|per_lot|||||||||2|20|50|
        r_1|5|implanter|constant|40||min|per_lot|||arsenic|12|min|||||||""",
    "order.txt": """
        LOT|PART|PRIOR|PIECES|RDIST|REPEAT|RUNITS|LOTSPERRPT
        lot|chip|10|25|constant|200|min|2
        rush|chip|20|25|constant|1|day|1""",
    "WIP.txt": """
        LOT|PART|PRIOR|PIECES|CURSTEP
        first|chip|10|25|1
        second|chip|10|25|3
        third|chip|20|25|3""",
    "setup.txt": """
        CURSETUP|NEWSETUP|STIME|STUNITS
        |boron|20|min
        arsenic|boron|0.5|hr""",
    "setupgrp.txt": """
        SETUPGRP|SETUP|MINRUN
        gases|boron|3
        |arsenic|2""",
    "fromto.txt": """
        FROMLOC|TOLOC|DDIST|DTIME|DTIME2|DUNITS
        Fab|Fab|uniform|6|2|min""",
    "downcal.txt": """
        DOWNCALNAME|DOWNCALTYPE|MTTFDIST|MTTF|MTTFUNITS|MTTRDIST|MTTR|MTTRUNITS
        break|mttf_by_cal|exponential|1900|min|exponential|100|min""",
    "pmcal.txt": """
        PMCALNAME|PMCALTYPE|MTBPM|MTBPMUNITS|MTTRDIST|MTTR|MTTR2|MTTRUNITS
        weekly|mtbpm_by_cal|5|day|uniform|6|1|hr
        refill|mtbpm_by_pieces|500|pieces|constant|2||hr""",
    "attach.txt": """
        CALNAME|CALTYPE|RESTYPE|RESNAME
        break|down|stngrp|hot
        weekly|pm|stnfam|microscope
        refill|pm|stnfam|bench""",
}


def write_fab(folder, *changes):
    """Each change is a file, a text in it, and what to put in its place."""
    folder.mkdir(exist_ok=True)
    for name, text in TABLES.items():
        for file, old, new in changes:
            assert file != name or old in text
            text = text.replace(old, new, 1) if file == name else text
        lines = (line.strip().replace("|", "\t") + "\n" for line in text.strip().splitlines())
        (folder / name).write_text("".join(lines))
    return folder


def tiny_fab():
    """What the tables say."""
    fixed, failure = ps.Deterministic, (ps.Outage("break", 100, up=1900),)
    tools = {
        "furnace": ps.ToolGroup(2, 2, 1, failure, location="Fab"),
        "bench": ps.ToolGroup(1, 1, 1, (ps.Outage("refill", fixed(120), wafers=500),), location="Fab"),
        "implanter": ps.ToolGroup(3, 0, 0, failure, {"boron": 3, "arsenic": 2}, "Fab"),
        "microscope": ps.ToolGroup(outages=(ps.Outage("weekly", ps.Uniform(300, 420), every=7200),), location="Lab"),
    }
    route = [
        ps.FabStep("furnace", ps.Uniform(225, 255), "batch", (50, 100)),
        ps.FabStep("bench", ps.Uniform(1.375, 1.625), "wafer", interval=1.2),
        ps.FabStep("implanter", fixed(2), "wafer", setup="boron"),
        ps.FabStep("microscope", 30, sampled=0.5, rework=0.2, back_to=2),
        ps.FabStep("implanter", fixed(40), setup="arsenic", setup_time=12),
    ]
    lots = {
        "lot": ps.LotType("chip", fixed(200), 2, priority=10, start={1: 1, 3: 1}),
        "rush": ps.LotType("chip", fixed(1440), priority=20, start={3: 1}),
    }
    setups = {(None, "boron"): 20, ("arsenic", "boron"): 30}
    return ps.Fab(tools, {"chip": route}, lots, setups=setups, transport={("Fab", "Fab"): ps.Uniform(4, 8)})
