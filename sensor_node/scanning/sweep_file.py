"""Scans the CSV of rtl_power and its kin. One sweep counts as one window."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats, Integers, Power
from dsp.detection.floor import see_floor
from dsp.detection.floor_memory import REACH_HZ, STEP
from dsp.detection.judge import Judge
from dsp.detection.meter import Correction, Measurement
from dsp.grid import ChannelGrid
from dsp.support.errors import InputError
from dsp.units import from_db
from hardware.recordings.sweeps import SweepFile, SweepRow
from hardware.source import Notice
from sensor_node.scanning.result import ScannedSource, ScanResult
from sensor_node.scanning.settings import ScanSettings, describe_span, nothing_measurable
from sensor_node.scanning.tally import NO_FLOOR, Tally

MAX_SWEEP_BINS = 20_000_000

_BATCH_SWEEPS = 64
_BATCH_VALUES = 1_000_000
_MIN_COVERAGE = 0.9
_EDGE_SHARE = 0.12
"""Of a hop, at each end: it droops, and is left out of the floor."""
_MAX_BIN_DEGREES = 100
"""Long averages steady the level no further than this, since gain drifts."""
_FILLABLE_HZ = 500e3
"""One broadcast station can fill a span this narrow, and a sweep file cannot tell it from noise."""

Sweep = list[SweepRow]


@dataclass(frozen=True, eq=False)
class _Hop:
    """One tuning through a batch of sweeps."""

    sweeps: Integers
    edges_hz: Floats
    density: Power
    """Shape (sweeps, bins), NaN where no level was written."""
    degrees: float
    """Of one bin."""

    @property
    def step_hz(self) -> float:
        return float(self.edges_hz[1] - self.edges_hz[0])

    def floor(self) -> float:
        bins = self.density.shape[1]
        inner = self.density[:, int(_EDGE_SHARE * bins) : bins - int(_EDGE_SHARE * bins)]
        inner = inner[np.isfinite(inner).any(axis=1)]
        if not len(inner):
            return np.nan
        inner = np.where(np.isnan(inner), np.nanmax(inner), inner)
        size = max(1, inner.shape[1] // (64 if self.degrees * len(inner) > 8 else 4))
        cells = inner[:, : inner.shape[1] // size * size].reshape(len(inner), -1, size).mean(axis=2)
        scale = cells.max()
        return float(np.median(see_floor(cells / scale, self.degrees * size).density) * scale)


class SweepScan:
    def __init__(self, file: SweepFile, settings: ScanSettings, span_hz: tuple[float, float] | None) -> None:
        """Channels cover `span_hz`, or else what the first sweeps cover."""
        self._file, self._settings = file, settings
        self.span_hz = (np.inf, -np.inf)
        """What the rows read so far cover."""
        self._levels = 0
        self._range_db = (np.inf, -np.inf)
        self._batches = self._read_batches()
        self._first = next(self._batches)
        self.listed_hz = low_hz, high_hz = span_hz or self.span_hz
        step_hz = min(row.step_hz for row in self._first[0])
        self._grid = settings.grid_for(self.listed_hz, high_hz - low_hz, step_hz)
        self._hop_hz = max(row.high_hz - row.low_hz for row in self._first[0])
        self._judge = Judge(
            self._grid, 0, settings.threshold, settings.false_alarm, Correction(), rise_visits=3
        )
        self._tally = Tally(self._grid, settings.max_occupancy, bridged_windows=0)
        self._origin_s = self._first[0][0].time_s
        self._time_s = 0.0
        self._window_s = max(self._first[0][-1].time_s - self._origin_s, 1 / step_hz)
        self._measured = False

    def run(self) -> ScanResult:
        for batch in itertools.chain([self._first], self._batches):
            self._add(batch)
            self._settings.progress(self._file.progress)
        if self._range_db[0] > self._range_db[1]:
            raise InputError("The sweep file holds no finite level. Check the radio, and record it again.")
        if not self._measured:
            raise nothing_measurable(*self.span_hz)
        if self._range_db[0] == self._range_db[1]:
            self._tally.withdraw_free()
            self._tally.note(Notice("stuck", "Every level in the file is the same. Check the radio."))
        if self.outgrew_grid:
            message = (
                f"Later sweeps cover {describe_span(*self.span_hz)}, which is more than is listed. "
                "Give that as --range."
            )
            self._tally.note(Notice("range_changed", message))
        self._tally.note(*self._file.take_notices())
        source = ScannedSource(
            format=self._file.format,
            sample_rate_hz=None,
            center_hz=sum(self.span_hz) / 2,
            samples=self._levels,
            duration_s=self._time_s + self._window_s,
            window_s=self._window_s,
            start_unix_s=self._origin_s,
        )
        return self._tally.result(source, Correction().unit)

    @property
    def outgrew_grid(self) -> bool:
        """Whether the grid was left to the file, and an appended scan then reached beyond it."""
        chosen = self._settings.grid is not None or self._settings.range_hz is not None
        return not chosen and self.span_hz != self.listed_hz

    def _read_batches(self) -> Iterator[list[Sweep]]:
        batch: list[Sweep] = []
        values, origin_s = 0, None
        for _, rows in itertools.groupby(self._file.rows(), lambda row: row.sweep):
            sweep = list(self._counted(rows))
            origin_s = sweep[0].time_s if origin_s is None else origin_s
            if sweep[0].time_s - origin_s >= (self._settings.duration_s or np.inf):
                break
            self._survey(sweep)
            batch.append(sweep)
            values += sum(len(row.level_db) for row in sweep)
            if self._settings.stop.is_set():
                break
            if len(batch) >= _BATCH_SWEEPS or values >= _BATCH_VALUES:
                yield batch
                batch, values = [], 0
        if batch:
            yield batch

    @staticmethod
    def _counted(rows: Iterator[SweepRow]) -> Iterator[SweepRow]:
        bins = 0
        for row in rows:
            if (bins := bins + len(row.level_db)) > MAX_SWEEP_BINS:
                raise InputError(f"One sweep has over {MAX_SWEEP_BINS:,} bins. Split the file by frequency.")
            yield row

    def _survey(self, sweep: Sweep) -> None:
        level_db = np.concatenate([row.level_db for row in sweep])
        self._levels += len(level_db)
        lowest_db, highest_db = self._range_db
        self._range_db = (
            np.fmin.reduce(level_db, initial=lowest_db),
            np.fmax.reduce(level_db, initial=highest_db),
        )
        self.span_hz = (
            min(self.span_hz[0], *(row.low_hz for row in sweep)),
            max(self.span_hz[1], *(row.high_hz for row in sweep)),
        )

    def _hops(self, batch: list[Sweep]) -> list[_Hop]:
        rows_by_hop = defaultdict(list)
        for index, sweep in enumerate(batch):
            for row in sweep:
                rows_by_hop[row.low_hz, row.high_hz, len(row.level_db)].append((index, row))
        hops = []
        for _, rows in sorted(rows_by_hop.items()):
            row = rows[0][1]
            # hackrf_sweep writes single FFTs, and its `samples` is their size; the others count FFTs.
            degrees = (
                0.5 if self._file.format == "hackrf_sweep" else np.clip(row.samples, 1, _MAX_BIN_DEGREES)
            )
            hop = _Hop(
                sweeps=np.array([index for index, _ in rows]),
                edges_hz=row.center_hz[0] + (np.arange(len(row.center_hz) + 1) - 0.5) * row.step_hz,
                density=from_db([each.level_db for _, each in rows]) / row.step_hz,
                degrees=float(degrees),
            )
            hops.append(hop)
        return hops

    def _floors(self, hops: list[_Hop]) -> Power:
        """Each hop's own floor, or the lowest nearby where a signal fills it."""
        own = np.array([hop.floor() for hop in hops])
        low_hz = np.array([hop.edges_hz[0] for hop in hops])
        reach_hz = max(REACH_HZ, 3 * self._hop_hz)
        starts, stops = np.searchsorted(low_hz, [low_hz - reach_hz, low_hz + reach_hz])
        nearby = np.array(
            [np.fmin.reduce(own[start:stop]) for start, stop in zip(starts, stops, strict=True)]
        )
        looks = np.array([hop.degrees * hop.density.size for hop in hops])
        hidden = own > nearby * STEP * (1 + 4 / np.sqrt(looks))
        if hidden.any():
            self._tally.note(NO_FLOOR)
        return np.where(hidden | np.isnan(own), nearby, own)

    def _add(self, batch: list[Sweep]) -> None:
        grid, hops = self._grid, self._hops(batch)
        floors = self._floors(hops)
        energy, covered_hz = np.zeros((2, len(batch), len(grid)))
        floor, degrees, weight = np.zeros((3, len(grid)))
        for hop, hop_floor in zip(hops, floors, strict=True):
            channels = np.flatnonzero(grid.overlapping(hop.edges_hz[0], hop.edges_hz[-1]))
            if np.isnan(hop_floor) or not len(channels):
                continue
            place, inside = np.ix_(hop.sweeps, channels), grid[channels]
            widths_hz = _integrate(np.isfinite(hop.density).astype(float), hop.edges_hz, inside)
            energy[place] += _integrate(np.nan_to_num(hop.density), hop.edges_hz, inside)
            covered_hz[place] += widths_hz
            share = widths_hz.max(axis=0)
            floor[channels] += share * hop_floor
            degrees[channels] += share * hop.degrees * np.maximum(1, inside.width_hz / hop.step_hz)
            weight[channels] += share
        start_s = self._clock(batch)
        seen = covered_hz >= _MIN_COVERAGE * grid.width_hz
        has_floor = self.span_hz[1] - self.span_hz[0] > _FILLABLE_HZ or any(
            np.fmax.reduce(hop.density, axis=None) > 10 * hop_floor
            for hop, hop_floor in zip(hops, floors, strict=True)
        )
        changes = np.flatnonzero((seen[1:] != seen[:-1]).any(axis=1)) + 1
        for sweeps in np.split(np.arange(len(batch)), changes):
            channels = np.flatnonzero(seen[sweeps[0]])
            place = np.ix_(sweeps, channels)
            measured = Measurement(
                channels=channels,
                start_s=start_s[sweeps],
                window_s=self._window_s,
                power=energy[place] / covered_hz[place] * grid.width_hz[channels],
                usable=np.ones(len(sweeps), bool),
                degrees=np.round(degrees[channels] / weight[channels], 1),
                seen_floor=floor[channels] / weight[channels],
                is_noise=has_floor,
            )
            self._tally.add(measured, self._judge.levels(measured))
            self._measured |= len(channels) > 0

    def _clock(self, batch: list[Sweep]) -> Floats:
        """When each sweep began. A clock that stepped back is held, and a pause is not observed time."""
        stamps_s = [self._time_s, *(sweep[0].time_s - self._origin_s for sweep in batch)]
        start_s = np.maximum.accumulate(stamps_s)[1:]
        moments_s, firsts = np.unique(start_s, return_index=True)
        if len(moments_s) > 1:
            # Stamps may be coarser than sweeps, so several can share one.
            self._window_s = float(np.median(np.diff(moments_s) / np.diff(firsts)))
        self._time_s = float(start_s[-1])
        return start_s


def _integrate(density: Floats, edges_hz: Floats, channels: ChannelGrid) -> Floats:
    """Shape (sweeps, channels), from bins of shape (sweeps, bins). A bin on an edge counts in part."""
    step_hz = edges_hz[1] - edges_hz[0]
    ends_hz = np.column_stack([channels.low_hz, channels.high_hz]).ravel()
    position = np.clip((ends_hz - edges_hz[0]) / step_hz, 0, density.shape[1])
    index = np.minimum(position.astype(np.intp), density.shape[1] - 1)
    # Each channel is summed alone. In a running sum, one wild level would round all later ones to zero.
    whole = np.where(index[1::2] > index[::2], np.add.reduceat(density, index, axis=1)[:, ::2], 0)
    parts = density[:, index] * (position - index)
    return np.asarray(np.maximum(whole - parts[:, ::2] + parts[:, 1::2], 0) * step_hz)
