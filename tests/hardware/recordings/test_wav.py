import gzip
import struct
import wave
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import wavfile

from hardware.opening import open_source
from hardware.source import SourceOptions
from tests.hardware.recordings.files import VALUES, chunk, encode, fmt, read_all, saved, wav

NAME = "baseband_100300000Hz_12-30-05_21-03-2023.wav"
DATA = encode("ci16_le")
FLOAT_SUBTYPE = struct.pack("<HHIH14x", 22, 32, 3, 3)
SHAPES = {
    "extensible": wav(fmt(32, 0xFFFE, extra=FLOAT_SUBTYPE), chunk(b"data", encode("cf32_le"))),
    "tags around": wav(chunk(b"JUNK", b"odd"), fmt(), chunk(b"data", DATA), chunk(b"LIST", b"INFOx")),
    "rf64": wav(
        chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), 1000, 0)),
        fmt(),
        chunk(b"data", DATA, 0xFFFFFFFF),
        chunk(b"LIST", b"INFO"),
        magic=b"RF64",
    ),
    "kiwi": wav(
        fmt(),
        *(chunk(b"kiwi", bytes(10)) + chunk(b"data", DATA[at : at + 400]) for at in range(0, 4000, 400)),
    ),
}


@pytest.mark.parametrize("datatype", ["cu8", "ci16_le", "ci24_le", "ci32_le"])
def test_integer_files_from_the_standard_library(tmp_path, datatype):
    with wave.open(str(tmp_path / NAME), "wb") as file:
        file.setparams((2, len(encode(datatype)) // 2000, 48000, 0, "NONE", ""))
        file.writeframes(encode(datatype))
    found = read_all(tmp_path / NAME)
    assert np.array_equal(found.values, VALUES)
    assert (found.info.sample_rate_hz, found.info.center_hz, found.notices) == (48000, 100.3e6, [])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_float_files_from_scipy(tmp_path, dtype):
    wavfile.write(tmp_path / NAME, 48000, VALUES.astype(dtype).reshape(-1, 2))
    assert np.array_equal(read_all(tmp_path / NAME).values, VALUES)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("shape", SHAPES)
def test_other_layouts(tmp_path, shape, pack):
    found = read_all(saved(tmp_path, NAME, pack(SHAPES[shape])))
    assert np.array_equal(found.values, VALUES)
    assert found.notices == []


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("size", [0, 400, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_size_loses_no_samples(tmp_path, size, pack):
    found = read_all(saved(tmp_path, NAME, pack(wav(fmt(), chunk(b"data", DATA, size)))))
    assert np.array_equal(found.values, VALUES)
    assert found.notices == ["wav_size"]


@pytest.mark.parametrize("stated", [4000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_file_past_four_gigabytes_has_its_whole_length(tmp_path, stated):
    path = saved(tmp_path, NAME, wav(fmt(), chunk(b"data", DATA + b"data\x08\0\0\0", stated)))
    with path.open("r+b") as file:
        file.truncate(44 + 2**32 + 4000)
    source = open_source(str(path), SourceOptions())
    source.close()
    path.unlink()
    assert source.info.samples == 2**30 + 1000


def test_a_file_cut_inside_its_data_is_read_with_a_warning(tmp_path):
    found = read_all(saved(tmp_path, NAME, wav(fmt(), chunk(b"data", DATA))[:-400]))
    assert np.array_equal(found.values, VALUES[:-200])
    assert found.notices == ["truncated"]


def test_the_auxi_chunk_gives_centre_and_time(tmp_path):
    auxi = chunk(b"auxi", struct.pack("<8H16xI128x", 2019, 5, 2, 21, 17, 2, 4, 500, 137_500_000))
    info = read_all(saved(tmp_path, NAME, wav(fmt(), auxi, chunk(b"data", DATA)))).info
    assert info.center_hz == 137.5e6
    assert info.start_unix_s == datetime(2019, 5, 21, 17, 2, 4, 500_000, UTC).timestamp()


def test_a_real_kiwi_recording_matches_its_chunks(data_dir):
    path = data_dir / "iq" / "20200813T065220Z_77500_HB9ODP_iq.wav"
    chunks = np.frombuffer(path.read_bytes(), np.uint8, offset=36).reshape(705, -1)
    assert np.array_equal(read_all(path, 10_000).values * 32768, chunks[:, 26:].copy().view("<i2").ravel())
