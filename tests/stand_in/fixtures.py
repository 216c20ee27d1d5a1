"""Fixtures that put the stand-in under every driver, in this process and in those that it starts."""

import ctypes
import subprocess
import sys
from pathlib import Path

import pytest

from tests.stand_in.bench import Bench, build
from tests.support import free_port, need_program, wait_for


@pytest.fixture(scope="session")
def stand_in_library(tmp_path_factory):
    need_program("cc", "gcc")
    path = build(tmp_path_factory.mktemp("librtlsdr"))
    # Loaded globally, it also answers the SoapySDR module that this process loads later.
    library = ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)
    assert library.stand_in_bench_bytes() == ctypes.sizeof(Bench)
    for name in [name for name in sys.modules if name.split(".")[0] in ("rtlsdr", "pyrtlsdrlib")]:
        del sys.modules[name]
    return path


@pytest.fixture
def stand_in(stand_in_library, tmp_path_factory, monkeypatch):
    """A `Bench` with one dongle."""
    bench = Bench.create(tmp_path_factory.mktemp("bench") / "bench", stand_in_library)
    for name, value in bench.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.syspath_prepend(stand_in_library.parent)
    yield bench
    bench.hung = 0
    for dongle in bench.dongles:
        dongle.unplug()


class RtlTcpServer:
    """Debian's rtl_tcp on loopback."""

    def __init__(self):
        self.program = need_program("rtl_tcp", "rtl-sdr")
        self.port = free_port()
        self.spec = f"rtl_tcp://127.0.0.1:{self.port}"

    def start(self):
        command = [self.program, "-a", "127.0.0.1", "-p", str(self.port)]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        # Connecting to find out would use up the server's one place.
        listening = f"0100007F:{self.port:04X} 00000000:0000 0A"
        wait_for(lambda: listening in Path("/proc/net/tcp").read_text())

    def stop(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def rtl_tcp(stand_in):
    server = RtlTcpServer()
    server.start()
    yield server
    server.stop()


def need_soapy():
    if not list(Path("/usr/lib").glob("*/SoapySDR/modules*/librtlsdrSupport.so")):
        pytest.skip("apt-get install --no-install-recommends python3-soapysdr soapysdr-module-rtlsdr")
    return "soapy:driver=rtlsdr"


@pytest.fixture(params=["rtlsdr", "soapy", "rtl_tcp"])
def radio_spec(request, stand_in):
    """The stand-in's dongle through each driver in turn."""
    if request.param == "rtl_tcp":
        return request.getfixturevalue("rtl_tcp").spec
    return need_soapy() if request.param == "soapy" else "rtlsdr"
