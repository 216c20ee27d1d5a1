from typing import Literal

import pytest

from dsp.support.errors import InputError
from dsp.support.settings import Hertz, Section, load_settings


class Radio(Section):
    sample_rate: Hertz | None = None
    mode: Literal["fast-scan", "slow"] = "slow"
    gain_db: float = 0.0


class Example(Section):
    radio: Radio


def load(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    return load_settings(tmp_path / "a.toml", Example, "configuration")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_type_it(tmp_path, encoding):
    text = 'Version = 1\r\n[Radio]\r\nSample-Rate = "2.4 MHz"\r\nmode = "Fast_Scan"\r\ngain_db = "20"\r\n'
    assert load(tmp_path, text.encode(encoding)).radio == Radio(
        sample_rate=2.4e6, mode="fast-scan", gain_db=20
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[radio]\nsample_rat = 1", "Did you mean `sample_rate`"),
        ("[radio]\nsample_rate = 2.4M", "quotes"),
        ('[radio]\nsample_rate = "fast"', "radio.sample_rate.*868.1M"),
        ('[radio]\nmode = "quick"', "fast-scan, slow"),
        ('[radio]\ngain_db = "loud"', "radio.gain_db.*a number"),
        ("[radio]\ngain_db = nan", "finite"),
        ("", "`radio` is missing"),
        ("version = 2\n[radio]", "Upgrade"),
        ("a = " + "[" * 5000, "nested"),
    ],
    ids=range(9),
)
def test_mistakes_name_cause_and_cure(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text.encode())
