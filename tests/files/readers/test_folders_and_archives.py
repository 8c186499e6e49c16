import bz2
import gzip
import io
import tarfile
import tempfile
import zipfile
from datetime import datetime

import pytest

from spmsd.files.readers import archives
from tests.files.readers.instrument_files import CAL, INST, SET, ams, mzml, tofdaq
from tests.files.readers.reading_files import PLAIN, T5, T6, workbook, zipped

LATER = PLAIN.replace(T5, T6)
HEADER = ["particle", "time", "mz", "area"]


def tarred(members):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        for name, inner in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(inner)
            archive.addfile(member, io.BytesIO(inner))
    return content.getvalue()


PACKERS = {
    "a.gz": gzip.compress,
    "a.bz2": bz2.compress,
    "a.zip": lambda content: zipped({"run/data": content, "__MACOSX/run/._data": b"\0\5"}),
    "a.tar.gz": lambda content: gzip.compress(tarred({"data": content})),
}


@pytest.mark.parametrize("name", PACKERS)
def test_any_format_in_any_archive(read, name, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    for content in (PLAIN.encode(), mzml().encode(), tofdaq()):
        plain = read(content, "data")
        packed = read(PACKERS[name](content), name)
        assert (packed.times, packed.faults) == (plain.times, [])
        assert packed.particles[0].source == plain.particles[0].source
    assert not list((tmp_path / "temporary").iterdir())


def test_a_run_keeps_its_sidecars_pairs_and_misses_when_it_is_packed(read):
    run = {"a210403080005-0001-xp.ams": ams(0), "a210403080005-0001-xn.ams": ams(1)}
    run |= {"a.cal": CAL.encode(), "a.inst": INST.encode(), "a.sem": SET.encode()}
    traces = {name: content for name, content in run.items() if name.endswith(".ams")}
    for folder in (
        {"run.zip": zipped({f"run/{name}": content for name, content in run.items()})},
        {f"{name}.gz": gzip.compress(content) for name, content in run.items()},
        {name: run[name] for name in run.keys() - traces.keys()} | {"traces.zip": zipped(traces)},
    ):
        found = read(folder, "run")
        (particle,) = found.particles
        assert (particle.size_nm, particle.instrument, len(found.misses)) == (700, "atofms", 1)
        assert particle.pos.axis and particle.neg.axis


def test_what_comes_before_the_cut_of_an_archive_is_kept_but_no_part_of_a_particle(read):
    table = "particle,time,mz,area\n" + "".join(f"{n // 3},{T5},{20 + n % 3}.99,{n * 7919}\n" for n in range(3000))
    packed = gzip.compress(table.encode())
    found = read(packed[: len(packed) // 2], "a.csv.gz")
    assert 400 < len(found.particles) < 600
    assert found.particles[-1].pos.area == [7919 * (3 * found.particles[-1].seq + n) for n in range(3)]
    assert found.refused("a.csv is cut short")


def test_a_member_whose_checksum_fails_is_not_believed(read):
    packed = zipped({"a.csv": PLAIN, "b.csv": LATER}, zipfile.ZIP_STORED).replace(b"05,22.99", b"05,92.99")
    found = read(packed, "a.zip")
    assert found.times == [T6]
    assert found.refused("a.csv is damaged")


def test_the_limits_of_an_archive(read, monkeypatch, tmp_path):
    nested = PLAIN.encode()
    for _ in range(4):
        nested = gzip.compress(nested)
    assert read(nested, "a.gz").refused("depth of 3")
    assert read(zipped({"../../out.csv": PLAIN}), "a.zip").times == [T5]
    assert read(zipped({"a.csv": PLAIN}, zipfile.ZIP_BZIP2), "a.zip").refused("not packed with deflate")
    monkeypatch.setattr(archives, "_FLOOR_BYTES", 0)
    found = read(zipped({"a.csv": PLAIN, "b.csv": bytes(2**22)}), "a.zip")
    assert found.times == [T5]
    assert found.refused("200 times its size")


def test_workbooks(read):
    moment = datetime(2021, 4, 3, 8, 0, 5)
    sheets = {
        "notes": [["measured at the pier"]],
        "peaks": [["Campaign 1"], [], [None, *HEADER], [None, 1, moment, 22.99, 100], [None, None, None, -61.99, 5]],
        "负离子": [["particle", "date", "time", "mz", "area"], [1, moment.date(), moment.time(), 96.96, 7]],
    }
    found = read(workbook(**sheets), "a.xlsx")
    assert (found.masses, found.times, found.faults) == ([[22.99, -61.99], [-96.96]], [T5, T5], [])
    assert found.said("a [notes]")
    assert read(workbook(**sheets), "misnamed.csv", sheet="Peaks").masses == [[22.99, -61.99]]
    assert read(workbook(**sheets), "a.xlsx", sheet="other").refused("there are: notes, peaks")


def test_a_libreoffice_workbook(read):
    def row(*cells):
        inner = "".join(f"<table:table-cell office:value-type={cell}</table:table-cell>" for cell in cells)
        return f"<table:table-row>{inner}</table:table-row>"

    rows = row(*(f'"string"><text:p>{name}</text:p>' for name in HEADER[1:]))
    rows += row(
        '"date" office:date-value="2021-04-03T08:00:05">', *(f'"float" office:value="{n}">' for n in (22.99, 5))
    )
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<office:spreadsheet><table:table table:name="a">{rows}</table:table></office:spreadsheet>',
    }
    found = read(zipped(members, zipfile.ZIP_STORED), "a.ods")
    assert (found.times, found.masses) == ([T5], [[22.99]])


def test_a_workbook_with_a_stray_cell_far_away_is_refused_within_its_memory(read):
    with zipfile.ZipFile(io.BytesIO(workbook(peaks=[HEADER, [1, T5, 22.99, 100]]))) as book:
        members = {name: book.read(name) for name in book.namelist()}
    far = b'<row r="1000000"><c r="AZ1000000"><v>1</v></c></row></sheetData>'
    members["xl/worksheets/sheet1.xml"] = members["xl/worksheets/sheet1.xml"].replace(b"</sheetData>", far)
    assert read(zipped(members), "a.xlsx").refused("400 MB; save it as CSV")


OTHER_TABLES = {
    "weather": "PM25,PM10,T,RH\n" + "".join(f"{n},10,{n + 0.5},50\n" for n in range(200)),
    "frost": "".join(f"{n},{-n - 1},{n + 50},990\n" for n in range(1, 200)),
    "mast": "time,2,10,50\n" + "".join(f"{T5},{n},4,5\n" for n in range(50)),
    "size bins": "time,14.6,15.1,15.7,16.3\n" + "".join(f"{T5},{n},4,5,6\n" for n in range(50)),
    "counter": "time,N10,N100\n" + "".join(f"{T5},{n},4\n" for n in range(50)),
    "aerosol mass": "time,mass (ug/m3),counts\n" + "".join(f"{T5[:-2]}{n:02},{n}.5,4\n" for n in range(50)),
    "temperature": "".join(f"{n},{15 + n % 7}.5\n" for n in range(200)),
    "day fractions": "day,T\n" + "".join(f"{93 + n / 96:.4f},{15 + n % 7}.5\n" for n in range(200)),
    "indexed": ",T1,T2\n" + "".join(f"{n},{n % 7}.5,3\n" for n in range(200)),
    "particles without spectra": "particle,time,size\n" + "".join(f"{n},{T5},500\n" for n in range(50)),
}


@pytest.mark.parametrize("kind", OTHER_TABLES)
def test_other_tables_are_no_spectra(read, kind):
    found = read({"a.csv": PLAIN, "other.csv": OTHER_TABLES[kind]}, "run")
    assert (found.times, found.faults) == ([T5], [])
    assert found.said("passed over 1 .csv file (other.csv)")
    packed = read({"a.csv": PLAIN, "other.csv.gz": gzip.compress(OTHER_TABLES[kind].encode())}, "run")
    assert (packed.times, packed.faults) == ([T5], [])


def test_all_that_a_folder_passes_over_is_named(read):
    folder = {"a.csv": PLAIN, "a.csv.gz": gzip.compress(PLAIN.encode()), "all.zip": zipped({"a.csv": PLAIN})}
    folder |= {f"{n}.jpg": b"\xff\xd8\xff\0" for n in range(5)} | {
        "c.7z": b"7z\xbc\xaf\x27\x1c",
        ".old": {"b.csv": LATER},
    }
    found = read(
        folder | {"log.docx": b"PK", "none.csv": "particle,time,mz,area", "settings.json": '{\n"a": 1}'}, "run"
    )
    assert (found.times, found.faults) == ([T5], [])
    for words in ("5 .jpg files (0.jpg, 1.jpg, 2.jpg, ...)", "7z archive", "(all.zip): what it holds is beside it"):
        assert found.said(words)
    assert all(map(found.said, ("a.csv.gz", ".old", "log.docx", "settings.json", "none.csv")))


def test_a_copy_in_another_format_is_told(read):
    assert read({"a.csv": PLAIN, "b.txt": PLAIN.replace(",", "\t")}, "run").said("the same particle as a.csv")
