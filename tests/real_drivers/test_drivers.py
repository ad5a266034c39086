"""The real daemon on the real drivers. What counts is what the hardware did, and not what a driver says."""

import socket
import subprocess

import numpy as np
import pytest

from tests.station.bench import PING, PONG, decode, satellite
from tests.station.process import daemon, soapy_config
from tests.support import GSD, PATIENCE_S, wait_until

HZ, UPLINK_HZ = 437_250_000, 435_500_000
RATES = {"rtlsdr": 240_000, "hackrf": 2_000_000, "bladerf": 576_000}


def station_config(driver, keys="", rate=None):
    text = soapy_config(f"driver={driver}", f"sample_rate = {rate or RATES[driver]}\n{keys}")
    return text.replace("transmit = true", f"transmit = true\nuplink_frequency_hz = {UPLINK_HZ}")


def put_beacons_on_air(radio, rate):
    sender = satellite(rate)
    radio.put_on_air(np.pad(0.1 * sender.burst([sender.frame(PONG)]), rate // 2), HZ)


def ask(station, request):
    with socket.create_connection(station.address("console"), PATIENCE_S) as console:
        console.sendall(f"{request}\n".encode())
        return next(line for line in console.makefile() if line.startswith(("ok", "error"))).strip()


def hears_another_frame(station):
    station.wait_for("frame", len(station.events("frame")) + 2)  # the first may have been on its way


@pytest.mark.parametrize(
    ("driver", "keys", "tx_state", "rx_state"),
    [
        (
            "hackrf",
            "tx_gain_db = 40\nrx_gains = { AMP = 0, LNA = 24, VGA = 16 }\nsettings = { bias_tx = true }",
            "gain 40 dB",
            "gain 40 dB, bias tee on",
        ),
        ("bladerf", "tx_gain_db = 30\nrx_gain_db = 40", "gain 30 dB", "gain 40 dB, AGC off"),
    ],
    ids=["hackrf", "bladerf"],
)
def test_commands_go_out_whole_and_the_receiver_still_hears(
    plug_in, tmp_path, driver, keys, tx_state, rx_state
):
    radio = plug_in(driver)
    put_beacons_on_air(radio, RATES[driver])
    with daemon(tmp_path, station_config(driver, keys), radio.env) as station:
        hears_another_frame(station)
        assert not radio.states("transmitting")
        for number in range(2):
            assert "sent" in ask(station, f"send {PING.hex()}0{number}")
            hears_another_frame(station)
        center_hz = station.wait_for("radio open")["center_hz"]
        assert station.terminate() == 0
    assert set(radio.states("receiving")) == {f"receiving at {center_hz} Hz, {rx_state}"}
    assert radio.states("transmitting") == [f"transmitting at {UPLINK_HZ} Hz, {tx_state}"] * 2
    radiated, sender = radio.radiated(), satellite(RATES[driver])
    frames = decode(radiated, RATES[driver])
    assert [(frame.csp.to_bytes(1), frame.corrected) for frame in frames] == [
        (PING + b"\0", 0),
        (PING + b"\1", 0),
    ]
    whole = np.count_nonzero(abs(sender.burst([frames[0].data])) > 0.3)
    assert np.count_nonzero(abs(radiated) > 0.3) == pytest.approx(2 * whole, rel=0.02)


@pytest.mark.parametrize("event", ["inhibit", "unplug"])
@pytest.mark.parametrize("driver", ["hackrf", "bladerf"])
def test_a_burst_that_does_not_leave_whole_is_not_called_sent(plug_in, tmp_path, driver, event):
    radio = plug_in(driver)
    text = station_config(driver).replace('link = "ccp"', 'link = "afsk-1200"').replace("rf_off =", "# ")
    with (
        daemon(tmp_path, text, radio.env) as station,
        socket.create_connection(station.address("console")) as console,
    ):
        console.sendall(f"send {bytes(1000).hex()}\n".encode())  # for 7 s
        wait_until(lambda: len(radio.radiated()) or (driver == "bladerf" and radio.states("transmitting")))
        ask(station, "inhibit") if event == "inhibit" else radio.set_plugged_in(False)
        station.wait_for("command interrupted")
    assert np.count_nonzero(radio.radiated()) < 6 * RATES[driver]


def test_a_hackrf_that_is_unplugged_with_a_whole_burst_in_its_queue_has_not_sent_it(plug_in, tmp_path):
    radio = plug_in("hackrf")
    with daemon(tmp_path, station_config("hackrf", rate=1_000_000), radio.env) as station:
        with socket.create_connection(station.address("console")) as console:
            console.sendall(f"send {PING.hex()}\n".encode())
            wait_until(lambda: len(radio.radiated()))  # the zeros that it sends first
            radio.set_plugged_in(False)
            wait_until(lambda: station.events("command interrupted") + station.events("command sent"))
        assert bool(station.events("command sent")) <= bool(decode(radio.radiated(), 1_000_000))


def test_an_rtl_sdr_hears_with_its_bias_tee_on_also_after_it_is_plugged_in_again(plug_in, tmp_path):
    radio, keys = plug_in("rtlsdr"), 'rx_gains = { TUNER = 40 }\nsettings = { biastee = "true" }'
    put_beacons_on_air(radio, RATES["rtlsdr"])
    with daemon(tmp_path, station_config("rtlsdr", keys), radio.env) as station:
        hears_another_frame(station)
        assert "a radio with the driver rtlsdr cannot transmit" in ask(station, f"send {PING.hex()}")
        radio.set_plugged_in(False)
        station.wait_for("alarm")
        radio.set_plugged_in(True)
        station.wait_for("radio open", 2)
        hears_another_frame(station)
        assert station.terminate() == 0
    assert [state.split(", ", 1)[1] for state in radio.states("receiving")] == ["gain 38 dB, bias tee on"] * 2
    assert radio.states()[-1] == "closed, bias tee off"
    assert station.wait_for("Found Rafael Micro R820T tuner")["source"] == "stderr"
    assert all(line.startswith("{") for line in station.log_path.read_text().splitlines())
    assert abs(station.events("frame")[-1]["frequency_offset_hz"]) < 500


@pytest.mark.parametrize(
    ("model", "rate", "keys", "message"),
    [
        ("rtlsdr-v4", 240_000, "", "Blog V4 would hear nothing, as librtlsdr.so.0.6.0 is too old"),
        ("rtlsdr", 48_000, "", "such as 240_000"),
        (
            "rtlsdr",
            240_000,
            "settings = { bias_tee = true }",
            "settings.bias_tee: this radio has no 'bias_tee'",
        ),
        ("hackrf", 2e6, "settings = { biastee = true }", "choose from bias_tx"),
        ("hackrf", 2e6, "rx_gains = { lna = 8 }", "rx_gains.lna: this radio has no 'lna': choose from LNA"),
        ("hackrf", 2e6, "tx_gains = { VGA = 60 }", "tx_gains.VGA is 0 to 47, not 60"),
        ("bladerf", 48_000, "", "such as 576_000"),
        ("airspy", 2_400_000, "", "set sample_rate to one of 2500000, 10000000"),
    ],
)
def test_what_a_radio_cannot_do_is_said_at_the_start(
    plug_in, tmp_path, monkeypatch, model, rate, keys, message
):
    for name, value in plug_in(model).env.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "station.toml").write_text(station_config(model.partition("-")[0], keys, rate))
    with subprocess.Popen(
        [*GSD, "run", "--config", tmp_path / "station.toml"], stderr=subprocess.PIPE, text=True
    ) as run:
        said = next((line for line in run.stderr if line.startswith("gsd: ") or '"ready"' in line), "")
        run.terminate() if '"ready"' in said else None
        said += run.stderr.read()
    assert (message in said, run.returncode) == (True, 2), said
