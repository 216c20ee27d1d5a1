from sensor_node.hub.config import load_hub_config
from sensor_node.node.config import load_node_config
from tests.support import ROOT

EXAMPLES = ROOT / "examples"


def test_the_example_settings_load():
    assert len(load_hub_config(EXAMPLES).layout(EXAMPLES).band) == 130
    assert load_node_config(EXAMPLES / "node.toml").core_settings().demand == 2
    assert load_node_config(EXAMPLES / "replay.toml").radio.loop


def test_options_override_a_file_and_leave_the_rest():
    config = load_node_config(
        EXAMPLES / "node.toml", {"channels": {"plan": "us915"}, "radio": {"rate": "1M"}}
    )
    assert (config.channels.plan, config.channels.range) == ("us915", None)
    assert (config.radio.rate, config.radio.source) == (1e6, "synthetic")
