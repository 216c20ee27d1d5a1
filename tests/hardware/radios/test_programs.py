"""Whole commands and nodes on each driver."""

import json
import signal
import subprocess
import urllib.request

import pytest

from tests.stand_in.fixtures import RtlTcpServer, need_soapy
from tests.support import BANDWEAVE, bandweave_json, free_port, need_program, wait_for

TUNING = ("--center", "868M", "--rate", "1.024M")


def test_every_driver_and_replay_give_the_same_levels(stand_in, tmp_path):
    stand_in.droop = 0.1
    stand_in.set_tones({868.1e6: -12, 867.7e6: -28})
    recording = tmp_path / "by_rtl_sdr.cu8"
    flags = ["-f", "868e6", "-s", "1024e3", "-g", "29.7", "-n", "400000", recording]
    subprocess.run([need_program("rtl_sdr", "rtl-sdr"), *flags], check=True, capture_output=True)
    recording.write_bytes(recording.read_bytes()[100_000:])  # rtl_sdr keeps the tuner's transient.

    def levels(source):
        result = bandweave_json("scan", source, *TUNING, "--channel-width", "100k", "--duration", "200ms")
        return {
            c["center_hz"]: c["mean_db"] for c in result["channels"] if abs(c["center_hz"] - 868e6) <= 300e3
        }

    replayed = levels(recording)
    assert len(replayed) == 7
    assert replayed[868.1e6] == pytest.approx(-12.3, abs=0.1)  # The droop there is 0.28 dB.
    assert levels("rtlsdr") == pytest.approx(replayed, abs=0.5)
    assert levels(need_soapy()) == pytest.approx(replayed, abs=0.5)
    server = RtlTcpServer()
    server.start()
    try:
        assert levels(server.spec) == pytest.approx(replayed, abs=0.5)
    finally:
        server.stop()


@pytest.mark.slow
def test_a_sweep_shows_a_carrier_once_despite_stale_samples(stand_in, radio_spec):
    stand_in.stale_s = 0.2
    stand_in.set_tones({865.1e6: -15})
    result = bandweave_json(
        "scan", radio_spec, "--range", "863M:870M", "--channel-width", "100k", "--duration", "1s"
    )
    states = {channel["center_hz"]: channel["state"] for channel in result["channels"]}
    assert states.pop(865.1e6) == "busy"
    assert set(states.values()) == {"free"}


@pytest.mark.slow
def test_ctrl_c_releases_the_radio(stand_in, radio_spec):
    command = [*BANDWEAVE, "scan", radio_spec, *TUNING, "--bias-tee", "--duration", "1h"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: stand_in.dongle.bias_tee and stand_in.dongle.streaming)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert "Traceback" not in errors
    assert process.returncode in (0, 1, 130)
    wait_for(lambda: not stand_in.dongle.bias_tee)
    assert stand_in.dongle.owner != process.pid


@pytest.mark.slow
def test_a_node_calls_nothing_free_while_its_radio_is_away(stand_in, radio_spec, request):
    stand_in.set_tones({868.1e6: -15})
    port = free_port()
    flags = [
        "--source",
        radio_spec,
        "--range",
        "867.6M:868.4M",
        "--channel-width",
        "100k",
        "--port",
        str(port),
    ]

    def get(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v1/{path}") as reply:
            return json.load(reply)

    def states():
        try:
            return {c["state"] for c in get(f"nodes/{get('nodes')['nodes'][0]['id']}/occupancy")["channels"]}
        except (OSError, IndexError):
            return set()

    with subprocess.Popen([*BANDWEAVE, "run", *flags], stderr=subprocess.DEVNULL) as node:
        try:
            wait_for(lambda: states() == {"free", "busy"})
            stand_in.stalled = 1
            wait_for(lambda: states() == {"unknown"})
            stand_in.stalled = 0
            wait_for(lambda: states() == {"free", "busy"})
            stand_in.dongle.unplug()
            wait_for(lambda: states() == {"unknown"})
            stand_in.short_reads = 1
            stand_in.dongle.plug()
            if radio_spec.startswith("rtl_tcp"):
                request.getfixturevalue("rtl_tcp").stop()
                request.getfixturevalue("rtl_tcp").start()
            wait_for(lambda: states() == {"free", "busy"})
        finally:
            node.terminate()
    assert node.returncode == 0
