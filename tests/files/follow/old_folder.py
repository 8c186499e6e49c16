"""The folder that release 0.1.0 had followed to its end when it wrote `bookmarks_v1.sqlite`."""

from tests.files.follow.changing_folder import spectrum_file, stream, write_ams


def write_old_folder(folder):
    (folder / "sub").mkdir()
    (folder / "a.jsonl").write_bytes(stream(".jsonl", range(2)) + b"{broken\n" + stream(".jsonl", range(2, 4)))
    (folder / "b.msgpack").write_bytes(stream(".msgpack", range(4, 8)))
    (folder / "c.csv").write_bytes(stream(".csv", range(8, 12)))
    (folder / "sub/1 (1).csv").write_bytes(spectrum_file(12))
    write_ams(folder / "sub", 13)
    write_ams(folder / "sub", 14, "n")
