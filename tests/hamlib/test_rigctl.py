import asyncio

import pytest

from gsd.hamlib.rigctl import VfoPair, answer
from gsd.protocols.lines import LineParser
from tests.hamlib.support import serving
from tests.support import require


@pytest.fixture
def vfos():
    return VfoPair.around(437_250_000, 145_900_000)


async def test_hamlibs_rigctl_steers_it(vfos):
    require("libhamlib-utils", command="rigctl")
    async with serving(lambda line: answer(line.decode(), vfos).text.encode()) as port:
        client = await asyncio.create_subprocess_exec(
            *f"rigctl -m 2 -r 127.0.0.1:{port} F 437251000 f M FM 15000 t".split(),
            stdout=asyncio.subprocess.PIPE,
        )
        output, _ = await asyncio.wait_for(client.communicate(), 60)
    assert (client.returncode, output.split()) == (0, [b"437251000", b"0"])
    assert (vfos.downlink.shift_hz, vfos.uplink.shift_hz) == (1000, 0)


def test_a_full_duplex_session_as_gpredict_holds_it(vfos):
    session = [
        (b"\\set_vfo_opt 1", "RPRT -11"),
        (b"\\chk_vfo", "0"),
        (b"S 1 VFOB", "RPRT 0"),
        (b"AOS", "RPRT 0"),
        (b"f", "437250000"),
        (b"F  437259876", "RPRT 0"),
        (b"f\r", "437259876"),
        (b"I  145896705", "RPRT 0"),
        (b"\\get_split_freq", "145896705"),
        (b"\x8b", "0"),
        (b"T 1", "RPRT 0"),
        (b"t", "0"),
        (b"q", "RPRT 0"),
    ]
    lines = LineParser().feed(b"".join(request + b"\n" for request, _ in session))
    assert [answer(line, vfos) for line in lines] == [(f"{reply}\n", ask == b"q") for ask, reply in session]
    assert (vfos.downlink.shift_hz, vfos.uplink.shift_hz, vfos.settings_made) == (9876, -3295, 2)


@pytest.mark.parametrize(
    "line", ["F", "F nan", "F inf", "F x", "F 145900000", "I 437250000", "F 437250001 2"]
)
def test_a_bad_or_distant_frequency_moves_nothing(vfos, line):
    assert answer(line, vfos).text == "RPRT -1\n"
    assert vfos == VfoPair.around(437_250_000, 145_900_000)


def test_a_read_only_client_cannot_tune(vfos):
    assert answer("F 437251000", vfos, read_only=True).text == "RPRT -9\n"
    assert answer("f", vfos, read_only=True).text == "437250000\n"
