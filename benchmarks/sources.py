"""What sources cost in CPU time: a node's synthetic radio, and replay against a plain read of the file."""

import tempfile
import time
from pathlib import Path

import numpy as np

from dsp.grid import ChannelGrid
from hardware.opening import open_source
from hardware.source import SourceOptions
from hardware.synthetic.demo import demo_scene
from hardware.synthetic.radio import SyntheticRadio

DWELLS = 100
FILE_BYTES = 1 << 28
BLOCK_SAMPLES = 1 << 18


def synthetic_share_of_a_core():
    """One of six demo nodes, paced, retuning to a new centre after every dwell of 100 ms."""
    positions_m = [(150.0 * (index % 3), 150.0 * (index // 3)) for index in range(6)]
    scene = demo_scene(positions_m, 0, ChannelGrid.tiling(863e6, 870e6, 200e3))
    radio = SyntheticRadio(scene, SourceOptions(paced=True))
    cpu_s, wall_s = time.process_time(), time.monotonic()
    for dwell in range(DWELLS):
        radio.tune(863.8e6 + 1.4e6 * (dwell % 5) + 100 * dwell)
        missing = 204_800
        while missing:
            missing -= radio.read(missing, 1).samples
    return (time.process_time() - cpu_s) / (time.monotonic() - wall_s)


def samples_per_cpu_second(read):
    began_s = time.process_time()
    while read():
        pass
    return FILE_BYTES / 2 / (time.process_time() - began_s)


def main():
    print(f"synthetic radio at 2.048 MS/s: {synthetic_share_of_a_core():.1%} of a core")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "noise_868M_2048k.cu8"
        path.write_bytes(np.random.default_rng(0).bytes(FILE_BYTES))
        source = open_source(str(path), SourceOptions())
        replay = samples_per_cpu_second(lambda: source.read(BLOCK_SAMPLES, 1))
        source.close()
        with path.open("rb", buffering=0) as file:
            plain = samples_per_cpu_second(lambda: file.read(2 * BLOCK_SAMPLES))
    print(f"cu8 replay: {replay / 1e6:,.0f} MS per CPU-second, {replay / plain:.2f} times a plain read")


if __name__ == "__main__":
    main()
