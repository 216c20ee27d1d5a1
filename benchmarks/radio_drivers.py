"""What each driver costs, over the stand-in librtlsdr: `python -m benchmarks.radio_drivers`."""

import contextlib
import ctypes
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hardware.radios.opening import open_radio
from hardware.source import SourceOptions
from tests.stand_in.bench import Bench, build
from tests.stand_in.fixtures import RtlTcpServer
from tests.support import BANDWEAVE, bandweave_json, wait_for

DWELL_SAMPLES = 240_000


def retune_s(spec):
    """As stated by the source, and the median time from `tune` to the first sample."""
    waits_s = []
    with contextlib.closing(open_radio(spec, SourceOptions())) as source:
        for hop in range(1, 31):
            started_s = time.monotonic()
            source.tune(868e6 + hop * 1e6)
            missing = DWELL_SAMPLES - source.read(DWELL_SAMPLES, 10).samples
            waits_s.append(time.monotonic() - started_s)
            while missing:
                missing -= source.read(missing, 10).samples
        return source.info.retune_s, statistics.median(waits_s)


def levels_db(spec):
    flags = ("--center", "868M", "--rate", "2.4M", "--channel-width", "200k", "--duration", "0.5s")
    channels = bandweave_json("scan", spec, *flags)["channels"]
    return [channel["mean_db"] for channel in channels if abs(channel["center_hz"] - 868e6) <= 800e3]


def ctrl_c_s(spec, bench, stalled):
    command = [*BANDWEAVE, "scan", spec, "--center", "868M", "--bias-tee", "--duration", "1h"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: bench.dongle.bias_tee)
        time.sleep(2)
        bench.stalled = stalled
        time.sleep(0.3)
        started_s = time.monotonic()
        process.send_signal(signal.SIGINT)
    bench.stalled = 0
    return time.monotonic() - started_s


def main(folder):
    library = build(folder)
    bench = Bench.create(folder / "bench", library)
    bench.set_tones({868.2e6: -15, 867.6e6: -30})
    os.environ |= bench.environment | {"BANDWEAVE_STATE": str(folder)}
    sys.path.insert(0, str(folder))
    ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    recording = folder / "replay.cu8"
    flags = ["-f", "868e6", "-s", "2.4e6", "-g", "29.7", "-n", "1400000", recording]
    subprocess.run(["rtl_sdr", *flags], check=True, capture_output=True)
    recording.write_bytes(recording.read_bytes()[100_000:])
    replayed_db = levels_db(recording)
    server = RtlTcpServer()
    print("driver                 retune stated, measured   most from replay   Ctrl-C, when stalled")
    with contextlib.ExitStack() as stack:
        for spec in ("rtlsdr", "soapy:driver=rtlsdr", server.spec):
            if spec == server.spec:
                server.start()
                stack.callback(server.stop)
            stated_s, measured_s = retune_s(spec)
            apart_db = max(
                abs(ours - theirs) for ours, theirs in zip(levels_db(spec), replayed_db, strict=True)
            )
            running_s, stalled_s = (ctrl_c_s(spec, bench, stalled) for stalled in (0, 1))
            print(
                f"{spec.split('://')[0]:22} {stated_s * 1e3:9.0f} ms {measured_s * 1e3:6.0f} ms"
                f"{apart_db:17.2f} dB {running_s:9.2f} s {stalled_s:9.2f} s"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
