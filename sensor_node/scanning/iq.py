"""Scans a source of IQ samples: a recording as it comes, or a radio at one tuning or sweeping."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from dsp.detection.dwell import DWELL_S
from dsp.detection.floor_memory import RISE_VISITS
from dsp.detection.judge import Judge
from dsp.detection.meter import Measurement, Meter
from dsp.detection.stays import Stay, StayCutter
from dsp.engines.loading import load_engine
from dsp.grid import FLAT_SHARE
from dsp.support.errors import InputError, RunError
from hardware.recordings.replay import Replay
from hardware.source import Notice, Source
from sensor_node.scanning.hops import DITHER_SHARE, dithered, plan_hops
from sensor_node.scanning.parallel import map_in_order
from sensor_node.scanning.reader import Reader
from sensor_node.scanning.result import ScannedSource, ScanResult
from sensor_node.scanning.settings import ScanSettings, nothing_measurable
from sensor_node.scanning.setup import load_correction
from sensor_node.scanning.tally import Tally

LIVE_DURATION_S = 3.0
PATIENCE_S = 5.0
"""The least time for which a silent radio is waited for."""

_STAY_SAMPLES = 2**19
_MAX_STAY_SAMPLES = 2**22
_LONG_STAY_BYTES = 2**23
"""A long recording goes on in stays of about this size, since each has a fixed cost."""
_LONG_STAY_WINDOWS = 2**14
"""The powers of more windows would not stay in the processor's cache."""
_MIN_STAY_WINDOWS = 32
_PREVIEW_STAYS = 8
_MAX_PREVIEW_VALUES = 8_000_000
_STALE_S = 1.0
_MIN_DEGREES = 4


class IqScan:
    def __init__(self, source: Source, settings: ScanSettings, *, sweep: bool) -> None:
        """With `sweep`, a radio hops over the whole grid. Otherwise it stays at its centre."""
        self._source, self._settings = source, settings
        info = self._info = source.info
        rate_hz, half_hz = info.sample_rate_hz, FLAT_SHARE * info.sample_rate_hz / 2
        centers_hz = list(source.centers_hz) if isinstance(source, Replay) else [info.center_hz]
        span_hz = (min(centers_hz) - rate_hz / 2, max(centers_hz) + rate_hz / 2)
        grid = settings.grid_for(span_hz, 2 * half_hz, 1 / settings.window_s)
        reach_hz = (min(centers_hz), max(centers_hz))
        if sweep and info.tuning_range_hz:
            centers_hz, reach_hz = plan_hops(grid, rate_hz, info.tuning_range_hz), info.tuning_range_hz
        if not any(grid.in_flat_band(center_hz, rate_hz).any() for center_hz in centers_hz):
            if sweep and grid.width_hz.min() > 2 * half_hz:
                raise InputError(
                    f"The channels are wider than the {2e-6 * half_hz:g} MHz measured at once. "
                    "Choose a smaller --channel-width or a higher --rate."
                )
            raise nothing_measurable(max(0, reach_hz[0] - half_hz), reach_hz[1] + half_hz)
        self._centers_hz, self._live = centers_hz, info.tuning_range_hz is not None

        correction, notices = load_correction(info)
        self._unit = correction.unit
        engine = load_engine(settings.engine)
        dither_hz = self._live * DITHER_SHARE * rate_hz
        self._meter = Meter(
            grid,
            rate_hz,
            settings.window_s,
            correction,
            dither_hz,
            engine=engine,
            front_end=settings.front_end,
        )
        self._stay_windows, self._long_stay_windows = _stay_lengths(source, self._meter.framing.window)
        rise_visits = RISE_VISITS * self._stay_windows // self._long_stay_windows
        self._judge = Judge(grid, rate_hz, settings.threshold, settings.false_alarm, correction, rise_visits)
        self._tally = Tally(grid, settings.max_occupancy, engine=engine)
        self._tally.note(*notices)
        self._duration_s = settings.duration_s or (LIVE_DURATION_S if self._live else math.inf)
        # A pipe from a slow program is not a fault unless the user set a time.
        self._reader = Reader(source, settings.stop, max(PATIENCE_S, self._duration_s))
        if settings.window_s * grid.width_hz.min() < _MIN_DEGREES:
            message = (
                "The window is short for channels this narrow: signals leak into their neighbours, and weak "
                f"ones are missed. Use wider channels, or --window {10 / grid.width_hz.min():.2g}s."
            )
            self._tally.note(Notice("short_window", message))

    def run(self) -> ScanResult:
        started_unix_s = time.time() if self._live else self._info.start_unix_s
        sweeping = self._live and len(self._centers_hz) > 1
        stays = self._sweep() if sweeping else self._listen()
        measurements = (
            map(self._meter.measure, stays) if self._live else map_in_order(self._meter.measure, stays)
        )
        preview = self._preview(measurements)
        empty = not preview
        for measured in itertools.chain(_drain(preview), measurements):
            self._tally.add(measured, self._judge.levels(measured))
        self._review_reading(empty)
        info, reader = self._info, self._reader
        source = ScannedSource(
            format=info.format,
            sample_rate_hz=info.sample_rate_hz,
            center_hz=(self._centers_hz[0] + self._centers_hz[-1]) / 2 if self._live else info.center_hz,
            samples=reader.samples,
            duration_s=reader.time_s,
            window_s=self._meter.framing.window_s,
            start_unix_s=started_unix_s,
            gain_db=info.gain_db,
            lost_samples=reader.lost_samples,
        )
        return self._tally.result(source, self._unit)

    def _preview(self, measurements: Iterator[Measurement]) -> list[Measurement]:
        """Learn the floor from the first stays before judging them, in case a signal fills the very first."""
        held: list[Measurement] = []
        values = 0
        for measured in measurements:
            held.append(measured)
            values += measured.power.size
            if len(held) >= max(_PREVIEW_STAYS, len(self._centers_hz)) or values > _MAX_PREVIEW_VALUES:
                break
        floors = [
            (float(np.median(each.seen_floor)), each)
            for each in held
            if each.is_noise and each.seen_floor is not None and len(each.channels)
        ]
        lowest = min((floor for floor, _ in floors), default=0)
        for _, measured in sorted(floors, key=lambda pair: pair[0] > 10 * lowest):
            self._judge.levels(measured)
        return held

    def _listen(self) -> Iterator[Stay]:
        rate_hz = self._info.sample_rate_hz
        cutter = StayCutter(self._meter.framing, self._stay_windows, self._long_stay_windows)
        wanted = math.inf if math.isinf(self._duration_s) else max(1, round(self._duration_s * rate_hz))
        expected = min(wanted, self._info.samples or math.inf)
        self._tune(self._centers_hz[0], 0)
        for block in self._reader.take(wanted, lambda: cutter.missing_samples):
            broken = block.lost_samples > 0
            yield from cutter.feed(block.raw, block.center_hz, block.start_s, broken, block.padded)
            self._settings.progress(self._reader.samples / expected if expected < math.inf else None)
        yield from cutter.flush()

    def _sweep(self) -> Iterator[Stay]:
        """Whole passes, at least one, that together last about the duration."""
        framing, hops, reader = self._meter.framing, len(self._centers_hz), self._reader
        windows = max(1, round(DWELL_S / framing.window_s))
        cutter = StayCutter(framing, windows)
        passes = max(1, round(self._duration_s / (hops * (windows * framing.window_s + self._info.retune_s))))
        # A hop whose tuner does not lock gives nothing: go on without it, unless all are silent.
        patience_s, reader.patience_s = reader.patience_s, PATIENCE_S / 2 + self._info.retune_s
        for step in range(passes * hops):
            self._tune(self._centers_hz[step % hops], step // hops)
            for block in reader.take(framing.samples_for(windows)):
                yield from cutter.feed(block.raw, block.center_hz, block.start_s, block.lost_samples > 0)
            yield from cutter.flush()
            self._settings.progress((step + 1) / (passes * hops))
            if self._settings.stop.is_set() or reader.silent_s >= patience_s:
                return

    def _tune(self, center_hz: float, visit: int) -> None:
        if (limits_hz := self._info.tuning_range_hz) is not None:
            self._source.tune(dithered(center_hz, visit, self._info.sample_rate_hz, limits_hz))

    def _review_reading(self, empty: bool) -> None:
        reader, notices = self._reader, self._source.take_notices()
        self._tally.note(*notices)
        if reader.silent_s > _STALE_S:
            message = (
                "The source stopped giving samples, so no channel is known to be free. "
                "Check its cable and power, and run `bandweave doctor`."
            )
            if empty:
                raise RunError(" ".join([message, *(notice.message for notice in notices[-1:])]))
            self._tally.withdraw_free()
            self._tally.note(Notice("stalled", message))
        if empty and not self._settings.stop.is_set():
            framing = self._meter.framing
            raise InputError(
                f"One window needs {framing.samples_for(1):,} unbroken samples, and the source gave "
                f"{reader.samples:,} in all. Use a shorter --window, or a longer recording or --duration."
            )
        if reader.lost_samples and not any(notice.code == "samples_lost" for notice in notices):
            message = f"{reader.lost_samples:,} samples are missing, and that time was not observed."
            if self._live:
                message += " Lower --rate, or run `bandweave doctor`."
            self._tally.note(Notice("samples_lost", message))


def _stay_lengths(source: Source, window: int) -> tuple[int, int]:
    """Windows in each of the first stays, and in the later ones."""
    most = max(1, _MAX_STAY_SAMPLES // window)
    windows = min(max(_MIN_STAY_WINDOWS, _STAY_SAMPLES // window), most)
    if not isinstance(source, Replay):
        return windows, windows
    longer = _LONG_STAY_BYTES // (_STAY_SAMPLES * source.sample_format.sample_bytes)
    return windows, max(windows, min(longer * windows, most, _LONG_STAY_WINDOWS))


def _drain(held: list[Measurement]) -> Iterator[Measurement]:
    held.reverse()
    while held:
        yield held.pop()
