from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rydlgt.common.errors import InputError
from rydlgt.hardware import read_tasks
from tests.hardware.vendors import strings

SHOTS = ["00101", "10000", "00101", "01100", "00000", "00101"]
ROWS = "\n".join(",".join(shot) for shot in SHOTS) + "\n"
COUNTS = "".join(f"{shot},{count}\n" for shot, count in Counter(SHOTS).items())


def read(folder, content, atoms=5):
    path = folder / "shots.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_tasks(path, atoms=atoms)


def counter(task):
    return Counter(strings(np.repeat(task.shots.bits, task.shots.counts, axis=0)))


def decimals(text, zero, one):
    return text.translate({48: zero, 49: one})


SAVED = {
    "bitstrings": "\n".join(SHOTS),
    "rows": ROWS,
    "counts": COUNTS,
    "byte-order mark": ROWS.encode("utf-8-sig"),
    "UTF-16 with tabs and CRLF": ROWS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": "sep=;\n" + COUNTS.replace(",", ";"),
    "title and empty rows": "Run 10 of 2026-01-01,,,,\n,,,,\nq0,q1,q2,q3,q4\n" + ROWS.replace("\n", "\n,,,,\n\n"),
    "title with a number": "shots,6\n" + COUNTS,
    "title that is a date": "2026-01-01\n" + ROWS,
    "decimal points": decimals(ROWS, "0.0", "1.0"),
    "decimal commas": decimals(ROWS.replace(",", ";"), "0,0", "1,0"),
    "quoted decimal commas": decimals(ROWS, '"0,0"', '"1,0"'),
    "savetxt": "# atoms\n" + decimals(ROWS.replace(",", " "), "0.000e+00", "1.000e+00"),
    "truth values": decimals(ROWS, "FALSE", "True"),
    "printed lists": "".join(f"{list(map(int, shot))}\n" for shot in SHOTS),
    "pandas": ",0,1,2,3,4\n" + "".join(f"{index},{row}\n" for index, row in enumerate(ROWS.split())),
    "pandas without an index": "0,1,2,3,4\n" + ROWS,
    "numbered shots": "shot,bitstring\n" + "".join(f"{index},{shot}\n" for index, shot in enumerate(SHOTS)),
    "numbered without a header": "".join(f"{index + 1} {shot}\n" for index, shot in enumerate(SHOTS)),
    "count first": "Count;Bitstring\n" + "".join(f"{n}.0;{shot}\n" for shot, n in Counter(SHOTS).items()),
    "unknown names": "Muster,Anzahl\n" + COUNTS,
    "extra column": "bitstring,count,probability\n" + COUNTS.replace("\n", ",0.25\n"),
    "rows with counts": "a,b,c,d,e,count\n" + "".join(f"{','.join(s)},{n}\n" for s, n in Counter(SHOTS).items()),
    "units under the header": "bitstring,count\n-,shots\n" + COUNTS,
    "units in brackets": "a,b,c,d,e,count\n[0/1],[0/1],[0/1],[0/1],[0/1],[#]\n"
    + "".join(f"{','.join(s)},{n}\n" for s, n in Counter(SHOTS).items()),
    "units for one column": "Bitstring;Count\n;(shots)\n" + COUNTS.replace(",", ";"),
    "colons": COUNTS.replace(",", ": "),
    "kept as text": "".join(f'="{shot}"\n' for shot in SHOTS[:3]) + "".join(f"'{shot}\n" for shot in SHOTS[3:]),
    "quoted": "".join(f'"{shot}","{count}"\n' for shot, count in Counter(SHOTS).items()),
    "empty columns": "".join(f",{line},,\n" for line in COUNTS.split()),
    "joined files": "".join(f"bitstring\n{shot}\n" for shot in SHOTS),
    "letters": decimals("\n".join(SHOTS), "g", "r"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    (task,) = read(tmp_path, SAVED[name])
    assert counter(task) == Counter(SHOTS)
    assert not task.notes


@given(
    shots=st.integers(1, 7).flatmap(lambda n: st.lists(st.text("01", min_size=n, max_size=n), min_size=1, max_size=9)),
    delimiter=st.sampled_from([",", ";", "\t", " ", ", "]),
    layout=st.sampled_from(["strings", "rows", "counts"]),
)
def test_any_clean_table_round_trips(tmp_path_factory, shots, delimiter, layout):
    lines = {
        "strings": shots,
        "rows": [delimiter.join(shot) for shot in shots],
        "counts": [f"{shot}{delimiter}{count}" for shot, count in Counter(shots).items()],
    }[layout]
    (task,) = read(tmp_path_factory.getbasetemp(), "\n".join(lines), len(shots[0]))
    assert counter(task) == Counter(shots)


@pytest.mark.parametrize("ending", ["", ".0"])
def test_lost_leading_zeros_are_restored_with_a_warning(tmp_path, ending):
    (task,) = read(tmp_path, "".join(f"{int(shot)}{ending}\n" for shot in SHOTS))
    assert counter(task) == Counter(SHOTS)
    assert "leading zeros" in task.notes[0]


def test_a_time_column_gives_one_task_per_time(tmp_path):
    first, second = read(tmp_path, "time;bitstring;count\n0,5;00101;2\n1;10000;1 200\n0,5;10000;1\n")
    assert (first.time, counter(first)) == (0.5, {"00101": 2, "10000": 1})
    assert (second.time, counter(second)) == (1, {"10000": 1200})


@pytest.mark.parametrize(
    ("content", "atoms", "message"),
    [
        ("101\n1100\n0\n", 5, "line 1.*no shot has the full length"),
        ("00101\n101\n10000\n", 5, "line 2.*5 atoms, got 3"),
        ("1" * 16 + "\n101\n", 16, "line 2.*only 15 digits"),
        ("10101\n11000\n101", 5, "line 3.*cut short"),
        ("1.01E+11\n101\n", 12, "line 1.*bits are lost"),
        ("0101\n0110\n", 5, "line 1.*5 atoms, got 4"),
        ("0,1,0,1,1,1\n0,1,1,0,1,1\n", 5, "line 1.*5 atoms, got 6"),
        ("1,0\n0,1\n", 5, "line 1.*5 atoms"),
        (ROWS + "0,1,", 5, "line 7.*5 cells"),
        (ROWS + "0,1,2,0,0\n", 5, "line 7.*0 or 1, got '2'"),
        (ROWS + "0,,11,0,0\n", 5, "line 7.*0 or 1"),
        ("0,,1,0,0\n0,,1,0,0\n", 5, "line 1"),
        ("001x1\n00101\n", 5, "line 1.*'001x1'"),
        ("00101,0.25\n", 5, "line 1.*not probabilities"),
        ("00101,-2\n", 5, "line 1.*whole number"),
        ("00101;1.000\n", 5, "line 1.*decimals or thousands"),
        ("bitstring,probability\n00101,1\n", 5, "holds no counts"),
        ("bitstring,count\n", 5, "holds no shots"),
        (" \n", 5, "is empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, content, atoms, message):
    with pytest.raises(InputError, match=rf"shots\.csv.*{message}"):
        read(tmp_path, content, atoms)


@given(text=st.text('01,;\n \t".2ex#', max_size=40), atoms=st.integers(1, 5))
def test_no_text_gives_another_error_than_input_error(tmp_path_factory, text, atoms):
    try:
        tasks = read(tmp_path_factory.getbasetemp(), text, atoms)
    except InputError as error:
        assert "shots.csv" in str(error)
    else:
        assert all(task.shots is None or task.shots.bits.shape[1] == atoms for task in tasks)


@pytest.mark.parametrize(
    "content",
    [
        "q0,q1,q2,q3\nn/a,0,1,0\n0,1,0,0\n",
        "q0,q1,q2,q3\n#DIV/0!,0,1,0\n0,1,0,0\n",
        "time,bitstring,count\n#N/A,1010,20\n1,0100,3\n",
        "bitstring,count\n1010,\n0100,\n",
    ],
)
def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path, content):
    (tmp_path / "shots.csv").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match="line 2"):
        read_tasks(tmp_path / "shots.csv", atoms=4)


def test_a_column_of_remarks_is_passed_over(tmp_path):
    (tmp_path / "shots.csv").write_text("q0,q1,q2,q3,remark\n1,0,1,0,first\n0,1,0,0,late\n", encoding="utf-8")
    (task,) = read_tasks(tmp_path / "shots.csv", atoms=4)
    assert task.shots.bits.tolist() == [[1, 0, 1, 0], [0, 1, 0, 0]]
