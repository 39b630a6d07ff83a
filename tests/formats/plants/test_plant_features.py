"""Arrivals, failures, set-ups, batches, assembly and preemption in routing sheets and in TOML."""

import pytest

import petrisched as ps

pytestmark = pytest.mark.filterwarnings("error")

LINE = ps.Line(
    *(["mill", "oven", "mill"], [2, 6.5, 3], {"mill": 2, "oven": "unlimited"}),
    **{"name": "a", "arrivals": 0.125, "limit": 6, "cost": 2, "preemptive": "mill", "batch": [1, 3, 1]},
    **{"failures": {"mill": {"up": 90, "down": 5}}, "setups": {"mill": 1.5}, "setup": ["rough", None, "fine"]},
)
LINE_FILES = [
    """\
Station,Time (h),Slots,MTBF (h),MTTR (h),Batch size,Set-up family,Set-up time,\
Arrival rate (1/h),WIP cap,Holding cost,Preemptive
mill,2,2,90,5,,rough,1.5,0.125,6,2,yes
oven,6.5,unlimited,,,3,,,,,,no
mill,3,,,,,fine,,,,,
""",
    """\
job;op;machine;time;buffer;MTTF;repair time;batch;family;setup;interarrival time;CONWIP;cost;pre-emptive
-;-;-;h;pcs;h;h;pcs;-;h;h;pcs;€;-
P;30;mill;3;2;90;5;1;fine;1,5;8;6;2;TRUE
P;10;mill;2;2;90;5;1;rough;1,5;8;6;2;x
P;20;oven;6,5;∞;0;0;3;rough;-;8;6;2;n/a
""",
    """\
[parameters]
cap = 6
[line]
route = ["mill", "oven", "mill"]
times = [2, 6.5, 3]
buffers = { mill = 2, oven = "unlimited" }
arrivals = "1 / 8"
limit = "cap"
cost = 2
preemptive = ["mill"]
batch = { 2 = "cap / 2" }
setup = ["rough", "", "fine"]
setups = { mill = "cap / 4" }
failures.mill = { up = "15 * cap", down = 5 }
""",
]
CELL = """\
product,step,station,time,slots,servers,components,WIP cap,MTBF,MTTR
frame,1,welder,4,1,,,2,60,6
axle,1,lathe,2,unlimited,2,,4,,
,1,welder,5,,,,,,
cart,1,bench,3,1,,{},,,
"""
SYSTEM = '[system]\nresources = 1\n{}\n[system.products.A]\nlimit = 2\nroute = [{{ use = "M", time = 1{} }}]\n{}\n'


@pytest.fixture
def read(tmp_path):
    def load(text):
        (path := tmp_path / ("a.toml" if text.startswith("[") else "a.csv")).write_text(text, encoding="utf-8")
        return ps.load(path)

    return load


@pytest.mark.parametrize("text", LINE_FILES)
def test_one_line_in_three_spellings(read, text):
    assert read(text) == LINE


def test_a_workbook_has_truth_values(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["station", "time", "preemptive", "WIP cap"], ["A", 1, True, 3], ["B", 2, False]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert ps.load(tmp_path / "a.xlsx") == ps.Line(["A", "B"], [1, 2], "unlimited", limit=3, preemptive="A", name="a")


@pytest.mark.parametrize("bill", ["frame + 2 axle", "2×axle; 1 x frame", '"frame, axle (2)"', "axle+frame+axle"])
def test_several_products_are_a_system(read, bill):
    def welding(time):
        return ps.Stage("welder.slots", time, use="welder")

    products = {
        "frame": ps.Product([welding(4)], limit=2),
        "axle": ps.Product([ps.Choice(ps.Stage(time=2, use="lathe"), welding(5))], limit=4),
        "cart": ps.Product([ps.Stage("bench.slots", 3, use="bench")], parts={"frame": 1, "axle": 2}),
    }
    units = {"welder": 1, "lathe": 2, "bench": 1, "welder.slots": 1, "bench.slots": 1}
    assert read(CELL.format(bill)) == ps.System(products, units, name="a", failures={"welder": {"up": 60, "down": 6}})


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("job,machine,time,batch size", ps.Shop),
        ("part,machine,time,setup time", ps.Shop),
        ("part,machine,time,cost", ps.Shop),
    ],
)
def test_a_sheet_of_orders_stays_a_shop(read, header, kind):
    with pytest.warns(UserWarning, match=f"the column '{header.split(',')[-1]}' is not read for a shop"):
        assert isinstance(read(f"{header}\nA,M,1,2\nB,M,1,3\n"), kind)


def test_what_would_be_misread_gets_a_warning(read):
    with pytest.warns(UserWarning, match="'setup time' is not read without set-up families"):
        assert not read("station,time,slots,setup time\nA,1,2,3\n").setups
    with pytest.warns(UserWarning, match=r"'time \(min\)' and 'MTBF \[h\]' differ in their units"):
        read("station,time (min),slots,MTBF [h],MTTR\nA,1,2,3,4\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step,station,time（h）,slots\n#REF!,A,1,9\n2,B,1,1\n", "line 2: the first cell holds #REF!"),
        ("station,time,MTBF\nA,1,9\n", "line 2: 'A' has an MTBF and no MTTR"),
        ("station,time,MTBF,MTTR\nA,1,9,1\nB,1,,1\n", "line 3: 'B' has an MTTR and no MTBF"),
        ("station,time,MTBF,MTTR\nA,1,9,1\nA,1,8,1\n", "line 3: 'A' has the MTBF 8 here, and 9"),
        ("station,time,MTBF,MTTR\nA,1,9 h,1\n", "line 2: the MTBF must be a number"),
        ("station,time,WIP cap\nA,1,3\nB,1,4\n", "line 3: the line has the WIP cap 4 here, and 3"),
        ("station,time,slots,batch\nA,1,2,3\n", "line 2: a batch of 3 needs as many slots, and 'A' has 2"),
        ("station,time,limit,batch\nA,1,2,3\n", "line 2: a batch of 3 never fills"),
        ("station,time,slots\nA,1,many\n", "line 2: the number of slots.*unlimited"),
        ("station,time,preemptive\nA,1,maybe\n", "line 2: .*yes or no, not 'maybe'"),
        ("station,time,family,setups\nA,1,x,1\nB,1,,1\n", "line 3: 'B' has a set-up time, and none"),
        ("station,time,arrivals,interarrival time\nA,1,1,1\n", "line 2: give the line one of"),
        ("station,time,components\nA,1,B\n", "line 2: .*needs a column of products"),
        (CELL.format("2 axel"), "line 5: components: unknown product 'axel'.*did you mean 'axle'"),
        (CELL.format("0 axle"), "line 5: the number of 'axle' must be"),
        (CELL.format("cart"), "it goes into itself"),
        (CELL.format("") + ",2,bench,1,,,frame,,,\n", "line 6: components go into a product's first stage"),
        (CELL.format("") + ",1,bench,1,,,,,,\n", "line 6: this step is listed on bench already"),
        (LINE_FILES[2] + "[line.servers]\nlimit = 3\n", r"servers.limit: belongs under \[line\]"),
        (LINE_FILES[2].replace("15 * cap", "cup"), "failures.mill.up: .*unknown parameter 'cup'"),
        (SYSTEM.format("arrivals = 1", "", ""), "arrivals: belongs to a product"),
        (SYSTEM.format("", "", 'preemptive = ["M"]'), r"preemptive: belongs under \[system\]"),
        (SYSTEM.format("", "", "batch = 2"), "batch: belongs to a stage"),
        (SYSTEM.format("", ", batch = [2]", ""), "step 1: the batch must be a whole number"),
        (SYSTEM.format("", ", setup = 1.5", ""), "step 1: setup: the family must be a text"),
        (SYSTEM.format("", "", "arrivals = true"), "arrivals: the rate must be a positive"),
        (SYSTEM.format("", "", "parts = 2"), "parts: expected a product's name"),
        (SYSTEM.format("", "", '[system.failures]\npreemptive = "M"'), "failures.preemptive: belongs above"),
        (SYSTEM.format("failures = 3", "", ""), "failures: expected a table"),
        (SYSTEM.format("failures.M = { mtbf = 9, mttr = 1 }", "", ""), "failures.M: expected the mean times up and"),
        (SYSTEM.format("failures.M = { up = 9, down = [1] }", "", ""), "failures.M.down: the mean time must be"),
        (SYSTEM.format("setups.M = { a = 1 }", "", ""), "setups.M: time: expected a number"),
        (SYSTEM.format("preemptive = true", "", ""), "preemptive: expected a list"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(ps.ModelError, match=rf"a\.(csv|toml).*{message}"):
        read(text)


def test_a_station_may_have_the_name_of_a_key(read):
    line = read('[parameters]\nn = 2\n[line]\nroute = ["setup"]\ntimes = [1]\nbuffers = { setup = "n" }\n')
    assert line.buffers == {"setup": 2}


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("oven-line", "down3"),
        ("mini-fab", "setup6"),
        ("assembly-cell", "frame.down1"),
        ("criss-cross", "B.idle"),
        ("lu-kumar", "wait1"),
    ],
)
def test_the_examples_open(name, places):
    assert places in ps.load_net(f"example:{name}")
