import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsyn as js

TIMES = [0, 20, 70]
VALUES = np.array([[-41.5, -18.25, -2], [-22.75, np.nan, -30.5], [1.5, -44, -19.5]])
ROWS = "-41.5,-18.25,-2\n-22.75,,-30.5\n1.5,-44,-19.5\n"
NUMBERED = "".join(f"{i},{row}\n" for i, row in enumerate(ROWS.split(), 1))


def long(header, row, skip_missing=False):
    cells = [
        row.format(
            sweep=i + 1, stimulus=j + 1, t=t, s=t / 1e3, x=x, na=x / 1e3, gap=gap
        )
        for i in range(3)
        for j, (t, gap, x) in enumerate(zip(TIMES, (0, 20, 50), VALUES[i], strict=True))
        if not (skip_missing and np.isnan(x))
    ]
    return "\n".join([header, *cells, ""])


FULL = "sweep,stimulus,time_ms,amplitude_pA", "{sweep},{stimulus},{t},{x}"
BY_STIMULUS = sorted(long(*FULL).split()[1:], key=lambda x: x.split(",")[1])
TABLES = {
    "long": (long(*FULL), {}),
    "long, a row left out": (long(*FULL, skip_missing=True), {}),
    "long, sorted by stimulus": ("\n".join([FULL[0], *BY_STIMULUS]), {}),
    "long, by times": (long("Trial,Time (s),EPSC (nA)", "t{sweep},{s},{na}", True), {}),
    "long, no sweeps": (long("t [ms],Peak [pA]", "{t},{x}"), {}),
    "long, intervals": (long("ISI (ms),Amplitude (pA)", "{gap},{x}"), {}),
    "long, times given": (long("Pulse #,Amp (pA)", "{stimulus},{x}"), {"times": TIMES}),
    "long, from pandas": (long(",t_ms,peak_pA", "{sweep}{stimulus},{t},{x}"), {}),
    "long, named": (
        long("Lauf,Zeit,Hoehe,Peak", "{sweep},{t},{x},7"),
        {
            "columns": {"sweep": "Lauf", "time": "zeit", "amplitude": "Hoehe"},
            "unit": "pA",
            "time_unit": "ms",
        },
    ),
    "wide": ("0 ms,20 ms,70 ms\n" + ROWS, {"unit": "pA"}),
    "wide, with a title and a mean": (
        f"Cell of 3 May\n\nsweep,0ms,20ms,70ms\n{NUMBERED}Mean,-20,-31,-17\n",
        {"unit": "pA"},
    ),
    "wide, a row of times": ("time (s),0,0.02,0.07\n" + NUMBERED, {"unit": "pA"}),
    "wide, bare times": ("0,20,70\n" + ROWS, {"unit": "pA", "time_unit": "ms"}),
    "wide, counted": ("sweep,1,2,3\n" + NUMBERED, {"unit": "pA", "times": TIMES}),
    "wide, named": (
        "Sweep,EPSC1 (pA),EPSC2 (pA),EPSC3 (pA)\n" + NUMBERED,
        {"times": TIMES},
    ),
    "wide, a row of units": ("P1,P2,P3\npA,pA,pA\n" + ROWS, {"times": TIMES}),
    "wide, no header": (ROWS, {"unit": "pA", "times": TIMES}),
    "wide, no header but sweeps": (NUMBERED, {"unit": "pA", "times": TIMES}),
    "a sweep in each numbered column": (
        "time (ms),1,2,3\n0,-41.5,-22.75,1.5\n20,-18.25,,-44\n70,-2,-30.5,-19.5\n",
        {"unit": "pA"},
    ),
    "a sweep in each column": (
        "time (ms),sweep 1 (pA),sweep 2,sweep 3\n0,-41.5,-22.75,1.5\n20,-18.25,,-44\n"
        "70,-2,-30.5,-19.5\n",
        {},
    ),
}
SAVED = {
    "plain": lambda text: text.encode(),
    "German": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "Unicode text": lambda text: (
        text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16")
    ),
    "quoted": lambda text: "\n".join(
        ",".join(f'"{x}"' for x in line.split(",")) for line in text.split("\n")
    ).encode("utf-8-sig"),
}


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return js.read_amplitudes(path, **options)


def workbook(text):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()

    def cell(x):
        try:
            return None if x == "nan" else float(x)
        except ValueError:
            return x or None

    for line in text.split("\n"):
        book.active.append(list(map(cell, line.split(","))))
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("save", [*SAVED.values(), workbook], ids=[*SAVED, "workbook"])
@pytest.mark.parametrize("layout", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(layout, save, tmp_path):
    text, options = TABLES[layout]
    (data,) = read(tmp_path, save(text), **options)
    np.testing.assert_allclose(data.values, VALUES)
    assert (data.times.tolist(), data.unit) == (TIMES, "pA")


@given(st.lists(st.lists(st.integers(1, 99), max_size=4), min_size=1, max_size=5))
def test_sweeps_keep_their_own_times(tmp_path_factory, gaps):
    trains = [np.cumsum([0, *each]) for each in gaps]
    lines = [
        f"{i},{j},{1000 * i + t},{-t - 0.5}"
        for i, train in enumerate(trains)
        for j, t in enumerate(train)
    ]
    found = read(tmp_path_factory.mktemp("own"), "\n".join([FULL[0], *lines]))
    assert sum(np.isfinite(x.values).sum() for x in found) == len(lines)
    for data in found:
        seen = np.isfinite(data.values)
        times = np.broadcast_to(data.times, seen.shape)
        np.testing.assert_allclose(times[seen], -data.values[seen] - 0.5)


def test_labels_part_the_table_and_merged_cells_repeat(tmp_path):
    text = "Cell,Ca (mM),Frequency (Hz),P1,P2,Rs\n"
    text += "=A,1.2,50,-1,-2,9\n,,20,-3,-4,9\nB,2.5,50,-5,-6,8\n"
    found = read(tmp_path, text)
    assert [(x.cell, x.condition, x.protocol, x.times[1]) for x in found] == [
        ("=A", "1.2", "50", 20),
        ("=A", "1.2", "20", 50),
        ("B", "2.5", "50", 20),
    ]
    assert "not used: 'Rs'" in found[0].notes[0]
    assert len(read(tmp_path, text, where={"cell": "=A"})) == 2


@pytest.mark.parametrize(
    "text", ["EPSP (mV)\n0.5\n1.25\n0\n", "EPSP (mV)\n0,5\n1,25\n0,0\n"]
)
def test_single_stimuli_need_one_column(text, tmp_path):
    (data,) = read(tmp_path, text)
    assert (data.values.tolist(), data.unit) == ([[0.5], [1.25], [0]], "mV")


def test_pairs_at_a_few_intervals_become_protocols(tmp_path):
    rows = "".join(f"{gap},-10.5,-{gap}\n" for gap in (20, 50) * 3)
    found = read(tmp_path, "Interval (ms),EPSC 1,EPSC 2\n" + rows)
    assert [(x.times[1], *x.values[:, 1]) for x in found] == [
        (20, -20, -20, -20),
        (50, -50, -50, -50),
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sweep,peak,amplitude\n1,2.5,3\n", {}, "ambiguous: 'peak' and 'amplitude'"),
        ("left,right\n-1.5,-2\n-3,-4\n", {}, "ambiguous: .* 'left', 'right'"),
        ("P1,P2,P3\n" + ROWS, {}, "does not say when the 3 stimuli"),
        (ROWS, {"times": [0, 20]}, "gives 2 times, but a sweep has 3"),
        ("0 ms,20 ms,20 ms\n" + ROWS, {}, "do not increase in line 2"),
        (
            "sweep,t (ms),amp\n1,0,-5\n1,20,-5\n1,10,-4\n",
            {},
            "do not increase in line 4",
        ),
        (long(*FULL) + "1,1,0,-7\n", {}, "do not increase"),
        ("sweep,time,amp\n1,0,-5\n1,20,-5\n", {}, "times without a unit"),
        ("0 ms,20 ms\n-1,-2\n-3,fail\n", {}, "line 3, column 2 holds 'fail'"),
        ("0 ms,20 ms\n-1,-2\n-3,inf\n", {}, "must be finite"),
        ("stim,amp\n1,-5\n20000,-4\n", {}, "10,000 stimuli"),
        (long(*FULL), {"where": {"sweep": 7}}, "choose from: 1, 2, 3"),
        (long(*FULL), {"columns": {"cel": "sweep"}}, "Did you mean 'cell'"),
        (long(*FULL), {"columns": {"cell": "neuron"}}, "unknown column 'neuron'"),
        ("sweep,amplitude\n", {}, "holds no numbers"),
        ("", {}, "is empty"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(text, options, message, tmp_path):
    with pytest.raises(js.InputError, match=f"table.csv.*{message}"):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"times": [0, 20]}, r"shapes are \(3, 3\) and \(2,\)"),
        ({"times": [0, 20, 20]}, "must increase, but 20 ms follows 20 ms"),
        ({"times": [0, np.nan, 70]}, "stimulus 2 of sweep 0 has no time"),
        ({"values": [["a"]]}, "array of numbers"),
        ({"values": np.zeros((400_000, 3))}, "1,000,000 responses"),
        ({"noise": -1}, "noise must be"),
    ],
)
def test_bad_amplitudes_of_ones_own_are_refused(fields, message):
    with pytest.raises(js.InputError, match=message):
        js.Amplitudes(**{"times": TIMES, "values": VALUES} | fields)


@pytest.mark.parametrize("layout", ["long", "wide", "wide, named", "long, times given"])
def test_read_recording_tells_amplitudes_for_what_they_are(layout, tmp_path):
    (tmp_path / "table.csv").write_text(TABLES[layout][0])
    with pytest.raises(js.InputError, match=r"table of amplitudes.*jaxsyn quantal"):
        js.read_recording(tmp_path / "table.csv")


def test_a_recording_with_a_stimulus_channel_is_still_one(tmp_path):
    rows = "".join(f"{i / 10},{-i % 7},{i == 5:d}\n" for i in range(40))
    (tmp_path / "cell.csv").write_text("Time (ms),Amplitude (pA),Stimulus\n" + rows)
    assert js.read_recording(tmp_path / "cell.csv").sweeps.shape == (1, 40)


def test_the_real_tables_are_read(recordings):
    names = "gontier2023", "chamberland2018", "holler2021"
    paths = [recordings / "amplitudes" / f"{name}.csv" for name in names]
    gontier, chamberland, holler = map(js.read_amplitudes, paths)
    first = {x.protocol: x for x in gontier if x.cell == "1"}
    assert {name: x.values.shape for name, x in first.items()} == {
        "long": (4, 106),
        "short": (5, 26),
        "active": (6, 26),
    }
    assert (first["long"].values[0, 0], first["active"].times.ndim) == (-245.734, 2)
    assert sum(len(x.times) for x in chamberland) == 50
    assert [(x.cell, x.unit, round(x.noise, 1)) for x in holler] == [
        ("1", "mV", 0.1),
        ("7", "mV", 0.1),
    ]
    for path in paths:
        with pytest.raises(js.InputError, match="table of amplitudes"):
            js.read_recording(path)
