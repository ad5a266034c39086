"""`gsd init` finds a radio through its real driver, and the radio opens with the config that it writes."""

import json
import re

import pytest

from tests.station.process import daemon
from tests.support import gsd

ANSWERS = "--callsign KL7ABC --latitude 47 --longitude 8 --norad-id none --frequency 437.25 --link ccp"


@pytest.mark.parametrize("driver", ["rtlsdr", "hackrf", "bladerf", "airspy"])
def test_the_radio_is_found_and_opens_and_the_log_is_all_json(plug_in, tmp_path, monkeypatch, driver):
    for name, value in plug_in(driver).env.items():
        monkeypatch.setenv(name, value)
    done = gsd("init", *ANSWERS.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    text = re.sub(r"(127\.0\.0\.1):\d+", r"\1:0", (tmp_path / "station.toml").read_text())
    assert f'device = "driver={driver}"' in text
    with daemon(tmp_path, text) as station:
        assert station.events("radio open"), station.log_path.read_text()
        assert station.terminate() == 0
    events = [json.loads(line)["event"] for line in station.log_path.read_text().splitlines()]
    assert ("Found Rafael Micro R820T tuner" in events) == (driver == "rtlsdr")
