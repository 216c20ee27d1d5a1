import pytest

from sensor_node.upkeep import capacity
from tests.support import bandweave, bandweave_json, refusal


@pytest.fixture(autouse=True)
def few_rates(monkeypatch):
    monkeypatch.setattr(capacity, "RATES_HZ", (0.1e6, 1e6, 2.4e6, 5e6))


def test_it_runs_the_real_path_and_skips_rates_too_low_for_a_channel(monkeypatch):
    monkeypatch.setattr(capacity, "MAX_CORE_SHARE", 1e9)
    found = bandweave_json("bench", "--format", "cs16")
    assert (found["engine"], found["format"], found["max_sample_rate_hz"]) == ("fused", "cs16", 5e6)
    assert [rate["channels"] for rate in found["rates"]] == [4, 9, 20]
    assert all(rate["core_share"] > 0 for rate in found["rates"])


@pytest.mark.parametrize(("limit_hz", "words"), [(2e6, "sustains 1 MS/s, within"), (1e4, "sustains none")])
def test_it_stops_at_the_first_rate_that_is_too_much(monkeypatch, limit_hz, words):
    monkeypatch.setattr(capacity.Workload, "load_at", lambda _, rate: capacity.Load(rate, 1, rate / limit_hz))
    text = bandweave("bench", "--engine", "scipy").stdout
    assert words in text
    assert text.count("%\n") == (3 if limit_hz > 1e6 else 1)


@pytest.mark.parametrize(
    ("flag", "value", "cure"),
    [
        ("--window", "1s", "--window 1ms"),
        ("--window", "0", "--window 1ms"),
        ("--channel-width", "1G", "smaller --channel-width"),
        ("--channel-width", "100", "wider channels"),
    ],
)
def test_impossible_settings_name_the_cure(flag, value, cure):
    assert cure in refusal("bench", flag, value)
