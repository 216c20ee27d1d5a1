"""Any SoapySDR receiver. The driver is always named, since some search the network when they enumerate."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dsp.arrays import RawSamples
from dsp.support.errors import InputError, shorten
from hardware.radios import tuners
from hardware.radios.driver import (
    CHUNK_S,
    Buffering,
    Deliver,
    Identity,
    RadioAbsentError,
    Settings,
    TunerUnlockedError,
)
from hardware.radios.libraries import load_soapy, require_blog_v4

_TIMEOUT, _CORRUPTION, _OVERFLOW = -1, -3, -4
_BIAS_TEE_SETTINGS = ("biastee", "biastee_rx", "biasT_ctrl", "bias_tx")
_MAX_TUNING_ERROR_HZ = 2000
_DEBIAN_MODULES = {"lime": "lms7", "miri": "mirisdr"}

_held: set[str] = set()
"""SoapySDR would hand out a device that is still open, such as one whose driver hangs, a second time."""


def installed_drivers() -> list[str]:
    soapy = load_soapy()
    soapy.loadModules()
    results = [dict(soapy.getLoaderResult(path)) for path in soapy.listModules()]
    return sorted({name for result in results for name, error in result.items() if not error})


def enumerate_devices(arguments: dict[str, str]) -> list[dict[str, str]]:
    driver = arguments["driver"]
    if driver not in installed_drivers():
        package = _DEBIAN_MODULES.get(driver, driver)
        raise InputError(
            f"SoapySDR has no driver {shorten(driver)}; it has: {', '.join(installed_drivers()) or 'none'}. "
            f"Check the name, or run: sudo apt install --no-install-recommends soapysdr-module-{package}"
        )
    return [dict(found) for found in load_soapy().Device.enumerate(arguments)]


class SoapyDriver:
    stall_cure = tuners.USB_STALL_CURE

    def __init__(self, arguments: dict[str, str]) -> None:
        self._rx = (load_soapy().SOAPY_SDR_RX, 0)
        self._driver = arguments["driver"]
        self._bias_tee_setting: str | None = None
        self._tuning_scale = 1.0
        with self._failures():
            found = enumerate_devices(arguments)
            if not found:
                raise RadioAbsentError(
                    f"SoapySDR finds no such {self._driver} radio. Plug it in, or see `bandweave doctor`."
                )
            serial = found[0].get("serial", "")
            self._arguments = arguments | ({"serial": serial} if serial else {})
            self._key = repr(sorted(self._arguments.items()))
            if self._key in _held:
                raise RadioAbsentError(
                    f"The {self._driver} radio is still open. If this lasts, restart bandweave."
                )
            if tuners.is_blog_v4(found[0].get("manufacturer", ""), found[0].get("product", "")):
                require_blog_v4(None)
            self._device = load_soapy().Device(self._arguments)
            self._tuner = self._rtl_tuner()
            twin = sum(other.get("serial") == serial for other in found) > 1
            self.identity = self._identify(found[0], tuners.printable(serial), twin)
        _held.add(self._key)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except RadioAbsentError:
            raise
        except RuntimeError as error:
            raise RadioAbsentError(
                f"SoapySDR's {self._driver} driver failed: {error}. Check that the radio is plugged in and "
                "not in use, or run `bandweave doctor`."
            ) from None

    def _rtl_tuner(self) -> tuners.Tuner | None:
        name = self._device.getHardwareKey() if self._driver == "rtlsdr" else None
        return next((tuner for tuner in tuners.TUNERS.values() if tuner.name == name), None)

    def _identify(self, found: dict[str, str], serial: str, twin: bool) -> Identity:
        name = tuners.printable(found.get("label", self._driver))
        if self._tuner is not None:
            v4 = tuners.is_blog_v4(found.get("manufacturer", ""), found.get("product", ""))
            identity = self._tuner.identity(
                tuners.dongle_id(serial, 0, twin), name, upconverts=v4, shares_serial=twin
            )
            return replace(identity, gains_db=_reachable_gains_db(identity.gains_db))
        spans, gain = self._device.getFrequencyRange(*self._rx), self._device.getGainRange(*self._rx)
        low_db, high_db = gain.minimum(), gain.maximum()
        return Identity(
            f"{self._driver}-{serial or 'no-serial'}",
            name,
            (
                min((s.minimum() for s in spans), default=0.0),
                max((s.maximum() for s in spans), default=math.inf),
            ),
            tuple(np.arange(low_db, high_db + 1e-6, max(gain.step(), 1.0)).tolist()),
            default_gain_db=(low_db + high_db) / 2,
            default_rate_hz=self._nearest_rate_hz(tuners.DEFAULT_RATE_HZ),
            format="cf32",
            is_rtl=False,
        )

    def _nearest_rate_hz(self, rate_hz: float) -> float:
        spans = self._device.getSampleRateRange(*self._rx)
        offers = [float(min(max(rate_hz, span.minimum()), span.maximum())) for span in spans]
        return min(offers, key=lambda offer: abs(offer - rate_hz), default=rate_hz)

    def again(self) -> SoapyDriver:
        return SoapyDriver(self._arguments)

    def configure(self, settings: Settings) -> Settings:
        device, rx = self._device, self._rx
        with self._failures():
            nearest_hz = self._nearest_rate_hz(settings.sample_rate_hz)
            if abs(nearest_hz / settings.sample_rate_hz - 1) > 0.01:
                raise InputError(
                    f"The {self._driver} radio cannot sample at {settings.sample_rate_hz:,.0f} S/s. "
                    f"The nearest rate is {nearest_hz / 1e6:g}M."
                )
            device.setSampleRate(*rx, nearest_hz)
            if device.hasGainMode(*rx):
                device.setGainMode(*rx, False)
            ppm = settings.ppm
            if device.hasFrequencyCorrection(*rx):
                device.setFrequencyCorrection(*rx, float(ppm))
                ppm = round(device.getFrequencyCorrection(*rx))
            else:
                self._tuning_scale = 1 / (1 + ppm * 1e-6)
            self._set_bias_tee(settings.bias_tee)
            rate_hz = device.getSampleRate(*rx)
        self.buffering = (
            tuners.usb_buffering(rate_hz) if self._tuner else Buffering(math.ceil(CHUNK_S * rate_hz), 1.0)
        )
        return Settings(rate_hz, self.set_gain(settings.gain_db), ppm, settings.bias_tee)

    def _set_bias_tee(self, on: bool) -> None:
        offered = {setting.key for setting in self._device.getSettingInfo()}
        name = next((name for name in _BIAS_TEE_SETTINGS if name in offered), None)
        if name is not None:
            self._bias_tee_setting = name if on else None
            self._device.writeSetting(name, "true" if on else "false")
        elif on:
            raise InputError(f"SoapySDR's {self._driver} driver has no bias tee. Leave that setting out.")

    def set_gain(self, gain_db: float) -> float:
        with self._failures():
            if self._tuner is None:
                self._device.setGain(*self._rx, gain_db)
                return float(self._device.getGain(*self._rx))
            self._device.setGain(*self._rx, "TUNER", gain_db)
            return float(self._device.getGain(*self._rx, "TUNER"))

    def tune(self, center_hz: float) -> None:
        if self._tuner is not None:
            self._tuner.check_lock(center_hz)
        wanted_hz = float(round(center_hz * self._tuning_scale))
        with self._failures():
            # Left to itself, SoapySDR treats the ppm correction as a tuning stage and overwrites it.
            self._device.setFrequency(*self._rx, wanted_hz, {"CORR": "IGNORE"})
            error_hz = self._device.getFrequency(*self._rx) - wanted_hz
        if abs(error_hz) > _MAX_TUNING_ERROR_HZ:
            raise TunerUnlockedError

    def send_counter(self, on: bool) -> bool:
        if self._tuner is not None:  # The RTL module takes this setting, though it does not list it.
            with self._failures():
                self._device.writeSetting("testmode", "true" if on else "false")
        return self._tuner is not None

    def stream(self, deliver: Deliver, stop: threading.Event) -> None:
        buffers = {
            "bufflen": 2 * self.buffering.chunk_samples,
            "asyncBuffs": tuners.USB_BUFFERS,
            "buffers": 48,
        }
        options = {key: str(value) for key, value in buffers.items()} if self._tuner else {}
        with self._failures():
            stream = self._device.setupStream(self._rx[0], "CS8" if self._tuner else "CF32", [0], options)
            try:
                if self._device.activateStream(stream) < 0:
                    raise RuntimeError("its stream does not start")
                # At least one read: the RTL module hangs if it is stopped before its own thread has started.
                self._read_chunk(stream, deliver)
                while not stop.is_set():
                    self._read_chunk(stream, deliver)
            finally:
                self._device.deactivateStream(stream)
                self._device.closeStream(stream)

    def _read_chunk(self, stream: Any, deliver: Deliver) -> None:
        """Gather reads, which are often short. The driver's own time stamps are not to be trusted."""
        size, filled, short_reads = self.buffering.chunk_samples, 0, 0
        raw: RawSamples = np.empty(2 * size, np.uint8 if self._tuner else np.float32)
        while filled < size:
            count = self._device.readStream(stream, [raw[2 * filled :]], size - filled, timeoutUs=200_000).ret
            if count in (0, _TIMEOUT, _CORRUPTION, _OVERFLOW):
                break  # The watchdog sees the silence, and the clock sees what was lost.
            if count < 0:
                raise RuntimeError(f"its stream reports {load_soapy().errToStr(count)}")
            filled += count
            short_reads += filled < size
        if self._tuner:
            raw ^= 0x80  # Back to the dongle's own unsigned bytes.
        deliver(raw[: 2 * filled], short_reads)

    def interrupt(self) -> None:
        """Reads time out by themselves."""

    def power_down(self) -> None:
        if self._bias_tee_setting is not None:
            with self._failures():
                self._device.writeSetting(self._bias_tee_setting, "false")

    def close(self) -> None:
        try:
            self._device.close()
        finally:
            _held.discard(self._key)


def _reachable_gains_db(steps_db: tuple[float, ...]) -> tuple[float, ...]:
    """The RTL module cuts a gain to whole decibels yet reports it uncut, so only some steps are truly set."""
    if steps_db == tuners.R82XX_GAINS_DB:  # These tuners take the first step that reaches the gain.
        return tuple(g for g in steps_db if g == next(step for step in steps_db if step >= int(g)))
    return tuple(g for g in steps_db if g == int(g)) or steps_db
