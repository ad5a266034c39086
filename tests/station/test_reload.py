"""SIGHUP."""

import signal
import socket

import pytest

from gsd.core.command import Access, Result
from gsd.core.daemon import reload
from gsd.protocols.gsd1 import Kind
from tests.station.bench import PATIENCE_S, PING, PONG, config, result, running, until
from tests.station.bench import signal as downlink
from tests.station.process import daemon, soapy_config

CONFIG = soapy_config("driver=none")  # a simulated radio would be built anew for each change of a channel
SECOND = '[[channels]]\nname = "two"\nlink = "ccp"\nfrequency_hz = 437_251_000\n'


async def change(bench, text=CONFIG, **changes):
    settings = config(text, station={"data_dir": bench.station.config.station.data_dir}, **changes)
    return await reload(bench.station, list(bench.ports.values()), lambda: settings)


def test_sighup_takes_a_good_file_refuses_a_bad_one_and_keeps_its_clients(fake_radio, tmp_path):
    text, path = soapy_config(fake_radio(), "rx_gain_db = 30"), tmp_path / "station.toml"
    with (
        daemon(tmp_path, text) as station,
        socket.create_connection(station.address("console"), PATIENCE_S) as nc,
    ):
        for new, event, count in [
            (text.replace("[uplink]", f"{SECOND}[uplink]").replace("db = 30", "db = 40"), "reloaded", 1),
            (text.replace("[uplink]", "[uplnk]"), "reload refused", 1),
            (text.replace("db = 30", "db = 400"), "reload refused", 2),  # only the radio can tell
        ]:
            path.write_text(new)
            station.process.send_signal(signal.SIGHUP)
            station.wait_for(event, count)
        assert station.wait_for("radio open", 3)["rx_gain_db"] == 40
        nc.sendall(b"status\ngain 45\nquit\n")
        said = nc.makefile().read()
        assert station.terminate() == 0
    for words in ("two, 437.251 MHz", "rx_gain_db is 0 to 76", "ok: the gain is 45 dB"):
        assert words in said


async def test_a_reload_in_mid_burst_loses_no_frame():
    async with running(config(CONFIG)) as bench:
        cosmos = await bench.connect("cosmos")
        bench.radio.play(downlink(*(PONG + bytes([number]) * 200 for number in range(8))))
        await until(lambda: bench.heard)
        assert await change(bench, channel={"priority": 3}, kiss={"listen": []})
        assert [(await cosmos.message(Kind.CSP))[-1] for _ in range(8)] == list(range(8))
        assert not bench.ports["kiss"].addresses


async def test_a_waiting_command_does_not_leave_under_another_config():
    async with running(config(CONFIG)) as bench:
        command = bench.station.uplink.send_packet(0, PING, "test", Access(persistence=0))
        assert await change(bench, channel={"destination": "OTHER"})
        assert await result(command) is Result.REFUSED
    assert "config changed" in command.reason


@pytest.mark.parametrize("problem", ["would take the number", "cannot listen"])
async def test_an_unsafe_or_impossible_change_leaves_everything_as_it_was(problem):
    two = CONFIG.replace("[uplink]", f"{SECOND}[uplink]")
    with socket.create_server(("127.0.0.1", 0)) as other:
        async with running(config(two)) as bench:
            before = bench.station.config
            if problem == "cannot listen":
                assert not await change(bench, two, kiss={"listen": [f"127.0.0.1:{other.getsockname()[1]}"]})
            else:
                assert not await change(bench, CONFIG.replace("[[channels]]", f"{SECOND}[[channels]]"))
            assert problem in bench.station.status().alarms["config"]
            assert bench.station.config is before
            await bench.connect("kiss")
