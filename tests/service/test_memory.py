import numpy as np
import psutil

from spmsd._support.memory import release_library_pages


def test_libraries_work_on_after_their_pages_are_released():
    values = np.random.default_rng(0).random(1000)
    expected = np.fft.fft(np.sort(values)).tolist()
    mapped_bytes = psutil.Process().memory_info().shared
    release_library_pages()
    assert psutil.Process().memory_info().shared < mapped_bytes
    assert np.fft.fft(np.sort(values)).tolist() == expected
