"""Text files as people save them give the clean file's result, or a message that names the cause."""

import json

import numpy as np
import pytest

import spmsd
from spmsd.files.readers.atofms_sidecars import read_cal
from spmsd_client._support.errors import UserError

# What is guessed has tests of its own.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLE = """particle,time,size_nm,mz,area
1,2021-04-13 08:00:00,310.5,22.989,1500.5
1,2021-04-13 08:00:00,310.5,-61.988,900
2,2021-04-13 08:00:01,,38.963,12000.25
"""
PKL = "1, 1, 1, 22.989000, 1500.500000, 80, 0, 0.600000\n1, 0, 1, -61.988000, 900.000000, 7600, 1, 0.400000\n"
HR_SPAMS = "m/z,intensity,m/z,intensity\n" + "".join(
    f"{20 + i / 64},{i % 7}.5,-{20 + i / 64},{i % 5}\n" for i in range(60)
)
CAL = "E:\\数据\\ \n1.893889e-06 \n-4.170349e+02 \n1.391047e-06 \n-3.954780e+02 \n"
JSON_LINES = json.dumps({"source": "深圳", "time": 5.0, "pos": {"mz": [23.5], "area": [2]}}, ensure_ascii=False) + "\n"

SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "GBK": lambda text: text.encode("gbk"),
    "Windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}
TYPED_AS = {
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "a title row in GBK": lambda text: ("深圳港, 2021\n" + text).encode("gbk"),
    "capitals": lambda text: text.upper().encode(),
    "trailing delimiters": lambda text: text.replace("\n", ",\n").encode(),
}


def read_as_dicts(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    particles = list(spmsd.read(path, timezone="UTC", **options))
    return [
        json.loads(json.dumps(p | ({"time": 0} if p["time"] > 1.7e9 else {}), default=np.ndarray.tolist))
        for p in particles
    ]


@pytest.mark.parametrize("variant", SAVED_AS | TYPED_AS)
@pytest.mark.parametrize("clean", [TABLE, PKL, HR_SPAMS], ids=["table", "pkl", "hr-spams"])
def test_tables(tmp_path, clean, variant):
    expected = read_as_dicts(tmp_path / "data.txt", clean)
    assert expected
    assert read_as_dicts(tmp_path / "data.txt", (SAVED_AS | TYPED_AS)[variant](clean)) == expected


@pytest.mark.parametrize("variant", SAVED_AS)
def test_json_lines(tmp_path, variant):
    (found,) = read_as_dicts(tmp_path / "a.jsonl", SAVED_AS[variant](JSON_LINES))
    assert (found["source"], found["seq"], found["pos"]["mz"]) == ("深圳", 0, [23.5])


@pytest.mark.parametrize("variant", SAVED_AS | TYPED_AS)
def test_cal(tmp_path, variant):
    (tmp_path / "a.cal").write_bytes((SAVED_AS | TYPED_AS)[variant](CAL))
    axis = read_cal(tmp_path / "a.cal").neg
    assert ((6000 - axis.t0) / axis.k) ** 2 == pytest.approx(1.391047e-06 * (6001 + 395.478) ** 2)


def test_a_bad_cal_names_the_cause(tmp_path):
    for content, cause in (
        ("0.001\n0.2\n", "four numbers"),
        ("0.001\n0.2\nabc\n0.1", "line 3"),
        ("5\n1\n5\n1", "no mass axis"),
    ):
        (tmp_path / "a.cal").write_text(content)
        with pytest.raises(UserError, match=cause):
            read_cal(tmp_path / "a.cal")


def test_the_clean_table(tmp_path):
    first, second = read_as_dicts(tmp_path / "a.csv", TABLE)
    assert (first["time"], first["size_nm"], first["neg"]) == (1618300800, 310.5, {"mz": [-61.988], "area": [900]})
    assert (second["seq"], "size_nm" in second, second["pos"]["area"]) == (1, False, [12000.25])


def test_other_headers_flight_times_and_rows_in_any_order(tmp_path):
    text = "Date;Time;Particle ID;Polarity;Flight time (ns);Peak area;Size [µm]\n"
    text += "".join(
        f"13.04.2021;08:00:00;{n};{p};{t};1.500,5;0,5\n"
        for n, p, t in (("a", "+", 5100), ("b", "neg", 1), ("a", "POS", 6900))
    )
    first, _ = read_as_dicts(tmp_path / "a.csv", text.encode("cp1252"))
    assert (first["time"], first["size_nm"], first["pos"]) == (
        1618300800,
        500,
        {"tof": [5100, 6900], "area": [1500.5] * 2},
    )


def test_one_clear_date_settles_the_order_of_the_others(tmp_path):
    first, second = read_as_dicts(
        tmp_path / "a.csv", "particle,time,mz,area\n1,04/01/2021 0:00,23,9\n2,04/13/2021 0:00,23,9"
    )
    assert second["time"] - first["time"] == 12 * 86400


def test_a_pkl_takes_times_from_its_set(tmp_path):
    (tmp_path / "a.set").write_text("1, 3648, 328.95, 0.0000, 05-DEC-2015 12:23:53, -2, -2\n")
    (found,) = read_as_dicts(tmp_path / "a.pkl", PKL)
    assert (found["time"], found["neg"]["saturated"], found["pos"]["height"]) == (1449318233, [1], [80])


@pytest.mark.parametrize(
    ("content", "cause", "kept"),
    [
        (TABLE.replace("12000.25", "lots"), "line 4: 'lots' is not a number", 1),
        (TABLE.replace("12000.25", "12000,25"), "line 4: it has more cells", 1),
        (TABLE.replace("2021-04-13", "01/04/2021"), "--date-order", 0),
        (TABLE.replace("2021-04-13 ", ""), "not a date and time", 0),
        (PKL.replace("1, 1, 1", "#REF!, 1, 1"), "line 1: '#REF!' is not a particle's number", 1),
        (HR_SPAMS.replace("20.0,", "n/a,", 1), "line 2: 'n/a' is not a number", 0),
        (HR_SPAMS.replace("20.5,", "3,", 1), "must be m/z in order", 0),
        (TABLE.replace("area", "amount"), "no column is named area", 0),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, cause, kept):
    with pytest.warns(UserWarning, match=cause):
        assert len(read_as_dicts(tmp_path / "a.csv", content)) == kept
