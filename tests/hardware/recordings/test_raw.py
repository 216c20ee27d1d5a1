import gzip
import os
import sys
import time
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

from dsp.support.errors import InputError
from hardware.opening import is_path, open_source
from hardware.recordings.names import parse_name
from hardware.source import SourceOptions, SourceTimeoutError
from tests.hardware.recordings.files import VALUES, encode, read_all, saved

NAME = "g001_868.3M_1024k"
FLAGS = {"format": "cs16", "sample_rate_hz": 1e6, "center_hz": 868e6}


@pytest.mark.parametrize(
    ("name", "sample_format", "rate_hz", "center_hz"),
    [
        ("g001_868.3M_1024k.cu8", "cu8", 1024e3, 868.3e6),
        ("rtlsdr_868.950M_1M6_samples2.CU8.gz", "cu8", 1.6e6, 868.95e6),
        ("x-433920kHz-2.4Msps.cs8", "cs8", 2.4e6, 433.92e6),
        ("x 1.0905GHz 250ksps.cfile", "cf32", 250e3, 1090.5e6),
        ("HackRF-20240101_120000-433_92MHz-2MSps-2MHz.complex16s", "cs8", 2e6, 433.92e6),
        ("RTL-SDR-433,92MHz-1MSps-1MHz.complex16u", "cu8", 1e6, 433.92e6),
        ("g001_868M3_250k.data", "cu8", 250e3, 868.3e6),
        ("g001_868MHz_250k_10m.cs16", "cs16", 250e3, 868e6),
        ("antenna_10m_868M_250k.cu8", "cu8", 250e3, 868e6),
        ("lte_4G_1815M_19200k.cs8", "cs8", 19.2e6, 1815e6),
        ("from_433M_to_434M_250k.cu8", "cu8", 250e3, None),
        ("gqrx_20240229_235959_145800000_1800000_fc.raw", "cf32", 1.8e6, 145.8e6),
        ("baseband_100300000Hz_12-30-05_21-03-2023.wav", None, None, 100.3e6),
        ("SDRSharp_20190521_170204Z_137500000Hz_IQ.wav", None, None, 137.5e6),
        ("SDRSharp_20190521_170204Z_137500kHz_IQ.wav", None, None, 137.5e6),
        ("20200813T065220Z_77500_HB9ODP_iq.wav", None, None, 77500),
        ("wifi_dot11n_6.5mbps.dat", None, None, None),
        ("homematic.complex32s", "cs16", None, None),
    ],
)
def test_names(name, sample_format, rate_hz, center_hz):
    hints = parse_name(name)
    found = (hints.format and hints.format.name, hints.sample_rate_hz, hints.center_hz)
    assert found == (sample_format, rate_hz, center_hz)


def test_times_in_names_are_utc():
    start_s = parse_name("gqrx_20240229_235959_145800000_1800000_fc.raw").start_unix_s
    assert start_s == datetime(2024, 2, 29, 23, 59, 59, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("extension", "datatype"),
    [("cu8", "cu8"), ("cs8", "ci8"), ("cs16", "ci16_le"), ("cf32", "cf32_le"), ("complex", "cf32_le")],
)
def test_raw_samples_come_back_exactly(tmp_path, extension, datatype, packed):
    data = encode(datatype)
    data = gzip.compress(data[:1001]) + gzip.compress(data[1001:]) + bytes(9) if packed else data
    found = read_all(saved(tmp_path, f"{NAME}.{extension}" + ".gz" * packed, data))
    assert np.array_equal(found.values, VALUES)
    assert found.notices == []
    assert [block.start_s for block in found.blocks] == pytest.approx(np.arange(4) * 333 / 1024e3)


def test_flags_overrule_the_name(tmp_path):
    info = read_all(saved(tmp_path, f"{NAME}.cu8", encode("ci16_le")), **FLAGS).info
    assert (info.format, info.sample_rate_hz, info.center_hz, info.samples) == ("cs16", 1e6, 868e6, 1000)


@pytest.mark.parametrize("level", [0, 32, 65, 126, 127, 128, 255])
def test_a_stuck_recording_is_not_mistaken_for_text(tmp_path, level):
    assert len(read_all(saved(tmp_path, f"{NAME}.cu8", bytes([level]) * 2000)).values) == 2000


def test_a_recording_cut_inside_its_data_is_read_with_a_warning(tmp_path):
    found = read_all(saved(tmp_path, "x", encode("ci16_le")[:-1]), **FLAGS)
    assert np.array_equal(found.values, VALUES[:-2])
    assert found.notices == ["truncated"]
    found = read_all(saved(tmp_path, "x.gz", gzip.compress(encode("ci16_le"))[:-500]), **FLAGS)
    assert len(found.values) > 1000
    assert np.array_equal(found.values, VALUES[: len(found.values)])
    assert found.notices == ["truncated"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_loop_starts_again_while_its_clock_runs_on(tmp_path, pack):
    source = open_source(
        str(saved(tmp_path, "x", pack(encode("ci16_le")))), SourceOptions(loop=True, **FLAGS)
    )
    blocks = [source.read(1000, 1) for _ in range(3)]
    source.close()
    assert [block.start_s for block in blocks] == pytest.approx([0, 1e-3, 2e-3])
    assert np.array_equal(blocks[0].raw, blocks[2].raw)


def test_a_paced_recording_is_never_early(tmp_path):
    began_s = time.monotonic()
    found = read_all(saved(tmp_path, "x_868M_10k.cu8", encode("cu8")), paced=True)
    assert time.monotonic() - began_s >= 0.1
    assert np.array_equal(found.values, VALUES)


def test_a_stalled_pipe_times_out_and_loses_nothing(monkeypatch):
    reader, writer = os.pipe()
    data = encode("ci16_le")
    with open(reader) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        os.write(writer, data[:1001])
        source = open_source("-", SourceOptions(**FLAGS))
        first = source.read(1000, 0.01)
        with pytest.raises(SourceTimeoutError):
            source.read(1000, 0.01)
        os.write(writer, data[1001:])
        os.close(writer)
        assert first.raw.tobytes() + source.read(1000, 1).raw.tobytes() == data
        assert source.read(1000, 1) is None


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = saved(tmp_path, "x.gz", gzip.compress(bytes(1 << 22), 1) * 16)
    source = open_source(str(path), SourceOptions(**FLAGS))
    tracemalloc.start()
    samples = sum(block.samples for block in iter(lambda: source.read(1 << 16, 60), None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    source.close()
    assert samples == 1 << 24
    assert peak < 2e6


def test_a_recording_cannot_be_tuned(tmp_path):
    with pytest.raises(InputError, match="cannot be tuned"):
        read_all(saved(tmp_path, f"{NAME}.cu8", encode("cu8"))).source.tune(1e9)


@pytest.mark.parametrize("spec", ["rtl-sdr", "hackrf:0", "", "synthetic2"])
def test_a_mistyped_source_lists_the_spellings(spec):
    with pytest.raises(InputError, match="rtl_tcp://host:port"):
        open_source(spec, SourceOptions())


def test_paths_are_told_from_radios():
    assert all(map(is_path, ["./rtlsdr", "rtlsdr_868M_250k.cu8", "synthetic.cu8"]))
    assert not any(
        map(is_path, ["-", "rtlsdr:1", "RTLSDR", "rtl_tcp://a:1", "soapy:driver=x", "synthetic:a"])
    )
