import itertools

import pytest

from tests.files.readers.reading_files import Read, put


@pytest.fixture
def read(tmp_path):
    """Writes a file or folder, each time into a new place, and reads it."""
    numbers = itertools.count()

    def written_and_read(content, name="a.csv", **settings):
        folder = tmp_path / str(next(numbers))
        folder.mkdir()
        return Read(put(folder / name, content), **settings)

    return written_and_read
