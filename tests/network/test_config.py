import subprocess
import sys

import pytest

from gsd.cli import main
from tests.support import ROOT

CHANNEL = '[[channels]]\nname = "ccp"\nlink = "ccp"\nfrequency_hz = 437_250_000\n'
STATION = f'[radio]\nkind = "simulated"\n{CHANNEL}'
PLACED = '[station]\ncallsign = "KL7RX"\nlatitude = 1\nlongitude = 2\n'
SIDS = '[sids]\nurl = "http://127.0.0.1:1/"\n'
NATS = '[nats]\nurl = "tls://127.0.0.1:1"\n'
HUB = '[hub]\nurl = "tls://127.0.0.1:1"\n'


@pytest.mark.parametrize(
    ("command", "text", "complaint"),
    [
        ("check", STATION + SIDS, "[sids] needs your callsign"),
        ("check", STATION + SIDS + '[station]\ncallsign = "KL7RX"', "set latitude and longitude"),
        ("check", STATION + SIDS + PLACED, "give a channel its norad_id"),
        ("check", STATION + PLACED + '[sids]\nurl = "db.example.org"', "write it as in"),
        ("check", STATION + PLACED + '[nats]\nurl = "tls://me:secret@example.org"', "does not go in the URL"),
        ("check", STATION + PLACED + '[nats]\nurl = "nats://example.org"', "use tls://"),
        ("check", STATION + NATS, "[nats] needs your callsign"),
        ("check", STATION + PLACED + NATS + 'channels = ["cpp"]', "did you mean 'ccp'?"),
        ("check", STATION + PLACED + NATS + "remote_commands = true", "transmit = true"),
        ("check", STATION + PLACED + NATS + 'password_file = "none"', "cannot read"),
        ("check", STATION + PLACED + NATS + 'password_file = "gsd.toml"', "on one line"),
        ("check", CHANNEL + HUB + 'ca_file = "gsd.toml"', "not a certificate"),
        ("check", CHANNEL + HUB + SIDS, "not for a hub"),
        ("check", STATION + PLACED + NATS + 'password = "secret"', "did you mean 'password_file'?"),
        (
            "check",
            STATION + SIDS + '[station]\ncallsign = "KL7RX"\nlatitude = 0\nlongitude = 0',
            "set latitude",
        ),
        ("hub", STATION, "`gsd run`"),
        ("run", CHANNEL + HUB, "`gsd hub`"),
    ],
)
def test_a_mistake_names_its_remedy(command, text, complaint, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "gsd.toml").write_text(text)
    assert main([command, "--config", str(tmp_path / "gsd.toml")]) == 2
    errors = capsys.readouterr().err
    assert complaint in errors
    assert "secret" not in errors


def test_the_shipped_hub_is_valid_and_silent(capsys):
    assert main(["check", "--config", str(ROOT / "config" / "hub.toml")]) == 0
    output = capsys.readouterr().out
    assert "receives only" in output
    assert f"{ROOT / 'config' / 'data' / 'hub'}\n" in output  # never the archive of a station beside it


def test_check_says_where_frames_go_without_quoting_a_key(tmp_path, capsys):
    sids = '[sids]\nurl = "http://127.0.0.1:1/?key=secret"\n'
    (tmp_path / "gsd.toml").write_text(STATION + "norad_id = 1\n" + PLACED + NATS + sids)
    assert main(["check", "--config", str(tmp_path / "gsd.toml")]) == 0
    output = capsys.readouterr().out
    assert "frames off the air on ccp go to 127.0.0.1\n" in output
    assert "as KL7RX, takes no remote commands" in output
    assert "secret" not in output


def test_only_the_network_needs_nats_py(tmp_path):
    texts = [STATION + "norad_id = 1\n" + PLACED + SIDS, STATION + PLACED + NATS, CHANNEL + HUB]
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.toml").write_text(text)
    program = (
        "import sys; sys.modules['nats'] = None; from gsd.cli import main;"
        "print([main(['check', '-c', f'{number}.toml']) for number in range(3)])"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.endswith("[0, 2, 2]\n")
    assert done.stderr.count("-m pip install nats-py") == 2
