import gc
import itertools
import json
import tracemalloc

import pytest

from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    Measurements,
    ReadoutCalibration,
    ValueTable,
    as_calibration,
    load_measurements,
)
from qiskit_magic.measurements.readers import json_text
from qiskit_magic.measurements.readers.text import MAX_BYTES
from tests.measurements.readers.reading import read

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

COUNTS = {
    "XZ": {"00": 1087, "01": 177, "10": 2334, "11": 402},
    "YY": {"00": 480, "01": 0, "10": 20, "11": 3500},
    "ZX": {"00": 1, "01": 1000, "10": 999, "11": 2000},
}
VALUES = {"IZ": (-0.863, 0.009), "XX": (1.01, 0.011), "YX": (0.5, 0.02)}
HEADER = "basis,outcome,count\n"


def long(row="{b},{o},{c}", header=HEADER, outcome=str, count=str):
    rows = [(b, outcome(o), count(c)) for b in COUNTS for o, c in COUNTS[b].items()]
    return header + "".join(row.format(b=b, o=o, c=c) + "\n" for b, o, c in rows)


def wide(header, count=str, tail=""):
    rows = (",".join([b, *map(count, row.values())]) + tail for b, row in COUNTS.items())
    return "\n".join([header, *rows])


def table(row="{p},{v},{e}", header="pauli,value,std_error"):
    return "\n".join([header, *(row.format(p=p, v=v, e=e) for p, (v, e) in VALUES.items())])


def keyed(outcome):
    return json.dumps({b: {outcome(o): c for o, c in row.items()} for b, row in COUNTS.items()})


CLEAN = long()
TITLED = "Messung für 20 µs\n" + CLEAN
SAME_COUNTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": TITLED.encode("cp1252"),
    "cp932": ("# 測定表\n" + CLEAN).encode("cp932"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": "# run 7\r" + CLEAN.replace("7\n", "7\r").replace("0\n", "0\r\n"),
    "json, mixed line ends": "// run 7\r" + json.dumps(COUNTS, indent=1).replace(",\n", ",\r\n"),
    "no final newline": CLEAN.rstrip(),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "markdown": long("| {b} | {o} | {c} |", "| basis | outcome | count |\n|---|---|--:|\n"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "savetxt": long("{b} {o} {c}", "# basis outcome count\n", count="{:.18e}".format),
    "lower case": CLEAN.lower(),
    "upper case": CLEAN.upper(),
    "column order": long("{c},{b},{o}", "count,basis,outcome\n"),
    "row order": HEADER + "".join(CLEAN.splitlines(True)[:0:-1]),
    "header sorted last": "".join(sorted(CLEAN.splitlines(True))),
    "empty rows": "\n" + CLEAN.replace("\nYY", "\n\n,,\n  \nYY"),
    "comments": "# basis, outcome, count\n" + CLEAN.replace("177\n", "177 # low\n// YY,00,5\n"),
    "title": 'Basis outcome count of run 7\n"Date, time",2024\nSetting,1\n\n' + CLEAN,
    "units and total": long(header="Basis,Outcome,Counts (raw)\n,bits,shots\n") + "Total,,12000\n",
    "joined files": CLEAN.replace("YY,00", "\ufeff" + HEADER + "YY,00"),
    "quoted": long('"{b}", "{o}", "{c}"', '"basis", "outcome", "count"\n'),
    "other columns": long('7,{b},{o},{c},"a, b\nc",', ",basis,outcome,count,note,\n"),
    "1.087E+03": long(count="{:.3E}".format),
    "480.0": long(count="{}.0".format),
    "480,0": long("{b};{o};{c},0", "basis;outcome;count\n"),
    "thousands commas": long('{b},{o},"{c}"', count="{:,}".format),
    "thousands spaces": long(count=lambda c: f"{c:,}".replace(",", "\u202f")),
    "thousands and decimals": long("{b};{o};{c}", "basis;outcome;count\n", count="{:,.2f}".format),
    "dropped zeros": long(outcome=lambda o: str(int(o))),
    "float outcomes": long(outcome=lambda o: f"{int(o)}.0"),
    "decimal outcomes": long(outcome=lambda o: str(int(o, 2))),
    "hex": long(outcome=lambda o: hex(int(o, 2))),
    "spaced": long(outcome=" ".join),
    "excel text": long(outcome='="{}"'.format),
    "kets": long(outcome="|{}⟩".format),
    "signs": long(outcome=lambda o: o.replace("0", "+").replace("1", "-")),
    "full width": CLEAN.replace("XZ,00,1087", "ＸＺ,00,１０８７"),
    "wide": wide("basis,00,01,10,11"),
    "wide, dropped zeros": wide("Basis,0,1,10,11"),
    "wide, from pandas": wide(",00,01,10,11", lambda c: f"{c}.0" if c else ""),
    "wide, total": wide("basis,n_00,n_01,n_10,n_11,shots", tail=",4000"),
    "wide, probabilities": wide(
        "basis,P(00),P(01),P(10),P(11),shots", lambda c: str(c / 4000), ",4000"
    ),
    "tall": ",XZ,YY,ZX\n00,1087,480,1\n01,177,,1000\n10,2334,20,999\n11,402,3500,2000\n",
    "probabilities": long("{b},{o},{c},4000", "basis,outcome,p,shots\n", count=lambda c: c / 4000),
    "percent": long("{b},{o},{c}%,4000", "basis,outcome,p,shots\n", count=lambda c: c / 40),
    "single shots": "basis,outcome\n"
    + "".join(f"{b},{o}\n" * c for b in COUNTS for o, c in COUNTS[b].items()),
    "json": json.dumps(COUNTS, indent=1),
    "json utf-16": json.dumps(COUNTS).lower().encode("utf-16"),
    "json hex": keyed(lambda o: hex(int(o, 2))),
    "json spaced": keyed(" ".join),
    "json by hand": "// run 7\n"
    + json.dumps(COUNTS).replace("}", ", /* it's */}").replace("480", '"480.0"'),
    "printed dict": repr(COUNTS),
    "json wrapper": json.dumps({"counts": COUNTS, "shots": 4000}),
    "json settings": json.dumps([{"basis": b, "counts": row} for b, row in COUNTS.items()]),
    "json records": json.dumps(
        [{"basis": b, "outcome": o, "count": c} for b in COUNTS for o, c in COUNTS[b].items()]
    ),
}
SAME_VALUES = {
    "clean": table(),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "quoted decimal commas": table('{p},"{v}","{e}"').replace(".", ","),
    "three decimals": table("{p}\t{v:.3f}\t{e:.3f}", "Pauli\tValue\tStd. Error").replace(".", ","),
    "minus sign": table().replace("-", "−"),
    "column order": table("{e:e},{v},{p}", "sigma,expectation value,observable"),
    "identity": table() + "\nII,1,0",
    "plus minus": table("<{p}>,{v} ± {e}", "pauli,value"),
    "brackets": "pauli,value\nIZ,-0.863(9)\nXX,1.010(11)\nYX,0.50(2)",
    "json": json.dumps(VALUES),
    "printed dict": repr(VALUES),
    "json objects": json.dumps({p: {"value": v, "std_error": e} for p, (v, e) in VALUES.items()}),
}


@pytest.mark.parametrize("name", SAME_COUNTS)
def test_counts_are_the_same_however_saved(name):
    # As text, so that the order of the entries and the types of the numbers are compared too.
    found, clean = read(SAME_COUNTS[name]), Measurements(COUNTS)
    assert json.dumps(found.to_dict()) == json.dumps(clean.to_dict())


@pytest.mark.parametrize("name", SAME_VALUES)
def test_values_are_the_same_however_saved(name):
    found, clean = read(SAME_VALUES[name]), Measurements(tables=[ValueTable(VALUES)])
    assert json.dumps(found.to_dict()) == json.dumps(clean.to_dict())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER + "X,0,5\nX,1,-3\n", r"line 3: the count is negative \(-3\)"),
        (HEADER + "X,0,0.25\nX,1,0.75\n", "line 2: .* probabilities, .* shots="),
        ('{"X": {"0": 1.0}, "Z": {"1": 1.0}}', "probabilities"),
        ("basis,outcome,probability\nX,0,1\n", "probabilities"),
        ("basis,outcome,p,shots\nX,0,0.251,1000\nX,1,0.739,1000\n", "add up to 0.99, not to 1"),
        (HEADER + "X,0,5\nX,1,12.5\n", "line 3: 12.5 is not a whole count.*raw counts"),
        (HEADER + "X,0,177\nX,1,1.234\n", "line 3: '1.234' is 1.234 .* and 1234 .*decimal="),
        ("basis;outcome;count\nX;0;177\nX;1;1,234\n", "line 3: '1,234' is 1234 .* and 1.234"),
        (HEADER + 'X,0,"480,000"\nX,1,"520,000"\n', "line 2: '480,000' is 480000"),
        (HEADER + "X,0,1,234\n", "line 2: more cells .* needs quotes"),
        ("basis,outcome,count,\nX,0,1,234\n", "line 2: more cells"),
        ("basis,outcome,count,note\nX,0,1,234\nX,1,177\n", "line 2: more cells"),
        ("pauli,value,std_error\nX,0,5,0,01\n", "line 2: more cells"),
        (HEADER + "XXXX,0,5\nXXXX,10,5\n", "line 3: outcome 10 may be decimal, or binary"),
        (HEADER + "XX,00,5\nXX,02,5\n", "line 3: outcome '02' is neither"),
        (HEADER + "XX,1,5\nXX,2,5\nXX,3,5\nXX,4,5\n", "line 3: outcome '2' is neither"),
        (HEADER + "XXX,00,5\nXXX,11,5\n", "line 2: outcome '00' does not have the 3 bit"),
        ('{"XX": {"01 00": 5}}', "other register"),
        (HEADER + "XI,0,5\nXI,1,5\n", "line 2: .* may or may not have a bit for each I"),
        (HEADER + "X,0,5\nX,1,5\nx,0,5\n", "line 4: outcome 0 of X was already given at line 2"),
        (HEADER + "XX,01,5\nXX,0x1,5\n", "line 3: outcome 01 of XX was already given at line 2"),
        (HEADER + "XX,00,5\nX,0,5\n", "line 3: basis 'X' is on 1 qubit"),
        (HEADER + "XH,00,5\n", "line 2: basis 'XH' is not one of"),
        (HEADER + "X,0,5\n,1,5\n", "line 3: the basis is missing"),
        (HEADER + "X,0,5\n#REF!,1,5\n", "line 3: basis '#REF!'"),
        (HEADER + "X,0,\n", "line 2: the count is missing"),
        (HEADER + "X,0,12²\n", "line 2: the count is '12²', not a number"),
        (HEADER + "X,0,\x1b[31m\n", r"line 2: the count is '\\x1b"),
        (HEADER + "X,0,0\n", "no shots"),
        (HEADER + "X,0,5\nX,1", "line 3: .* cut short"),
        (HEADER + 'X,0,5\nX,1,"12', "line 3: a quotation mark is never closed"),
        ('basis,outcome,count,n2\nX,0,5,"a\nX,1,5,b\nZ,0,5,c"\n', "line 2: a quotation mark"),
        (HEADER + "X,0,5\0\0", "line 2: a NUL byte"),
        (HEADER, "no rows of data"),
        ("X,0,5\nX,1,5\n", "line 1: .* no known form; the nearest is a table of counts"),
        ("title\nbasis,count\nX,5\n", "line 2: 'basis,count' is of no known form"),
        ("basis,outcome\nX,0\nX,1\n", "count column is missing"),
        ("basis,outcome,count,Count\nX,0,5,6\n", "two columns are named"),
        ("basis,00,01,1O,11\nXX,1,2,3,4\n", "column '1O' is not an outcome"),
        ("basis,00,01,,11\nXX,1,2,3,4\n", "column 4 of the header is empty"),
        ("basis,0,1,total\nX,5,6,12\n", "line 2: the counts of X add up to 11"),
        ("pauli,value\nX,0.5\n", "line 2: X has no std_error"),
        ("pauli,value,std_error\nX,70,1\n", "line 2: .* percentage"),
        ("pauli,value,std_error\nX,0.5,-0.1\n", "line 2: .* negative"),
        ("pauli,value,std_error\nX,0.5,0.1\nX,0.5,0.1\n", "line 3: X was already given"),
        ("pauli,value,std_error\nI,0.5,0.01\nX,0.3,0.1\n", "line 2: the identity's value"),
        ('{"X": {"0": 5},\n"Z": {"0": 1,\n"0": 2}}', r"line 3, .*'Z'.* already given at line 2"),
        ('{"X": {"0": 5},\n"X": {"1": 5}}', "line 2, .* already given at line 1"),
        ('{"X": {"0": 5},\n"Z": {\n"1": NaN}}', r"line 3, entry \['Z'\]\['1'\]: the count is nan"),
        ('{"X": {"0": 5},\n"Z": [0.5, 0.1]}', "line 2, .* expected a count"),
        ('{"X": {"0": 5},\n"Z": {"0": 1', "line 2: .* cut short"),
        ('{"X": {"0": 5}}\n, {"Z": {"0": 5}}', "line 2: more follows"),
        ('{"X": {"0": 1' + "0" * 5000 + "}}", "thousands of digits"),
        ('{"00": 5, "11": 5}', "no basis"),
        ("", "empty"),
        (b"PK\x03\x04\x14\x00", "save it as CSV"),
        (b"\x80\x04}\x94.", "pickle"),
        (CLEAN.encode("utf-16")[:-1], "UTF-16 text is damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_broken_and_ambiguous_files_are_refused_by_line_and_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_line_numbers_do_not_depend_on_the_line_ends(end):
    for content in (HEADER + "\nX,0,-1\n", '{\n"X": // a\n{"0": -1}}'):
        with pytest.raises(InputError, match="line 3"):
            read(content.replace("\n", end))


@pytest.mark.parametrize("as_json", [False, True])
def test_memory_grows_as_the_file_does(as_json):
    bases = ["".join(letters) for letters in itertools.product("XYZ", repeat=5)]
    peaks = []
    for size in (10, 100):
        counts = {basis: {f"{i:05b}": 1000 + i for i in range(32)} for basis in bases[:size]}
        rows = (f"{b},{o},{c}\n" for b, row in counts.items() for o, c in row.items())
        text = json.dumps(counts) if as_json else HEADER + "".join(rows)
        gc.collect()  # Python would serve the small file from its lists of freed objects.
        tracemalloc.start()
        read(text)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]


def test_an_error_names_the_file(tmp_path):
    (path := tmp_path / "run.csv").write_text(HEADER + "X,0,many\n")
    with pytest.raises(InputError, match=r"run\.csv: line 2"):
        load_measurements(path)


def test_the_decimal_mark_is_given_or_shown_by_another_cell():
    content = "basis;outcome;count\nX;0;480.000\nX;1;12.000\n"
    assert read(content, decimal=".").counts == {"X": {"0": 480, "1": 12}}
    assert read(content, decimal=",").counts == {"X": {"0": 480_000, "1": 12_000}}
    assert read(content + "Z;0;1087.000\n").counts["X"]["0"] == 480
    assert read(content + "Z;0;1.087.000\n").counts["X"]["0"] == 480_000


def test_probabilities_become_counts():
    assert read(long(count=lambda c: c / 4000), shots=4000) == Measurements(COUNTS)
    thirds = HEADER + "XX,00,0.333\nXX,01,0.333\nXX,10,0.333\n"
    assert read(thirds, shots={"XX": 300}).counts == {"XX": {"00": 100, "01": 100, "10": 100}}
    with pytest.warns(MagicWarning, match="not fractions of 10 shots"):
        assert read(HEADER + "X,0,0.853\nX,1,0.147\n", shots=10).counts == {"X": {"0": 9, "1": 1}}
    with pytest.warns(MagicWarning, match="was not used"):
        assert read(CLEAN, shots=10) == Measurements(COUNTS)


def test_no_cut_in_the_last_basis_passes_in_silence():
    for end in range(CLEAN.index("ZX") + 1, len(CLEAN) - 1):
        with pytest.raises((InputError, MagicWarning), match=r"cut short|missing"):
            read(CLEAN[:end])


def test_a_gap_is_a_zero_in_silence_only_where_the_shots_bear_that_out():
    assert read("basis,0,1\nX,60,40\nZ,100,\n").counts["Z"] == {"0": 100}
    with pytest.warns(MagicWarning, match="line 3: empty cells were read as counts of 0"):
        assert read("basis,0,1\nX,60,40\nZ,70,\n").counts["Z"] == {"0": 70}


def test_a_saved_file_that_another_program_wrote_again():
    data = Measurements(COUNTS, metadata={"by": "Stárek"})
    text = json.dumps(data.to_dict() | {"format_version": 1.0}, ensure_ascii=False)
    assert read(text) == read(text.encode("utf-16")) == data
    with pytest.warns(MagicWarning, match="letters in its metadata"):
        assert read(text.encode("cp850")).counts == data.counts


def test_outcomes_of_a_basis_with_an_unmeasured_qubit():
    expected = {"XIZ": {"001": 3, "100": 5}}
    assert read(HEADER + "XIZ,01,3\nXIZ,10,5\n").counts == expected
    assert read(HEADER + "XIZ,011,3\nXIZ,100,4\nXIZ,110,1\n").counts == expected
    assert read(HEADER + "XIZ,1,3\nXIZ,100,5\n").counts == expected


@pytest.mark.parametrize(
    ("bit_order", "expected"),
    [
        ("qiskit", {"XYZ": {"001": 5, "110": 2}}),
        ("left-to-right", {"ZYX": {"100": 5, "011": 2}}),
        ("reversed-labels", {"ZYX": {"001": 5, "110": 2}}),
        ("reversed-outcomes", {"XYZ": {"100": 5, "011": 2}}),
    ],
)
def test_zeros_are_restored_before_the_bit_order_applies(bit_order, expected):
    assert read(HEADER + "XYZ,1,5\nXYZ,110,2\n", bit_order=bit_order).counts == expected


def test_chosen_qubits_of_a_wide_file():
    content = f"{HEADER}Y{'Z' * 10}X,1{'0' * 11},5\nY{'X' * 11},1{'01' * 5}0,2\n"
    assert read(content, qubits=[11, 0]).counts == {"XY": {"01": 7}}
    assert read(table(), qubits=[0]).tables == (ValueTable({"Z": VALUES["IZ"]}),)
    assert read(table(), qubits=[1, 0]) == read(table(), bit_order="left-to-right")
    with pytest.raises(InputError, match="no qubit 2"):
        read(CLEAN, qubits=[2])


@pytest.mark.parametrize(
    "options",
    [{"bit_order": "big"}, {"shots": 0}, {"shots": 1.5}, {"qubits": [0, 0]}, {"decimal": ";"}],
)
def test_bad_options_are_refused_before_the_file_is_opened(options):
    with pytest.raises(InputError, match=next(iter(options))):
        load_measurements("absent.csv", **options)


def test_calibration_files(tmp_path):
    path = tmp_path / "calibration"
    counts = {"00": {"00": 98, "01": 2}, "11": {"11": 95, "10": 5}}
    for content in (json.dumps(counts), "prepared,outcome,count\n0,0,98\n0,1,2\n11,11,95\n11,10,5"):
        path.write_text(content)
        assert as_calibration(path) == ReadoutCalibration(counts)
    assert as_calibration(path, bit_order="left-to-right").counts["00"] == {"00": 98, "10": 2}
    path.write_text("prepared,outcome\n00,00\n00,01\n11,11\n11,10")
    with pytest.raises(InputError, match="count column is missing"):
        as_calibration(path)
    matrices = [[[0.9, 0.2], [0.1, 0.8]], [[1, 0], [0, 1]]]
    path.write_text(json.dumps(matrices))
    assert as_calibration(path) == ReadoutCalibration(matrices=matrices)
    assert as_calibration(path, qubits=[1]) == ReadoutCalibration(matrices=matrices[1:])


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with open(path := tmp_path / "large.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(LimitError, match="256 MB"):
        load_measurements(path)


@pytest.mark.parametrize(
    "start",
    [
        HEADER + "X" * 4097 + ",0,1\n",
        '{"' + "X" * 4097 + '": {"0": 1',
        '[{"basis": "' + "X" * 4097 + '", ',
        '{"format": "", "format_version": 1, "num_qubits": 4097, ',
        "[" * 33,
        '{"a": "]]\\"]]", "b":' * 33,
    ],
    ids=lambda start: start[:20],
)
def test_limits_are_met_before_the_rest_is_parsed(start):
    with pytest.raises(LimitError):
        read(start + "broken")


def test_brackets_in_text_are_not_nesting(monkeypatch):
    monkeypatch.setattr(json_text, "_CHUNK", 7)
    data = Measurements(COUNTS, metadata={"a": '\\"[{' * 99, "b": "[" * 99})
    assert read(json.dumps(data.to_dict())) == data


def test_laboratory_files_match_a_plain_reading(lab_data):
    for path in lab_data.glob("ion-trap/*.json"):
        assert load_measurements(path).counts == json.loads(path.read_text())
    for path in lab_data.glob("*/*.csv"):
        data = load_measurements(path)
        for label, first, second in (row.split(",") for row in path.read_text().split()[1:]):
            if data.tables:
                assert data.tables[0].values[label] == (float(first), float(second))
            else:
                assert data.counts[label][first] == int(second)
