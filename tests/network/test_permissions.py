"""What config/nats-server.conf lets each user do."""

import asyncio
import contextlib

import nats
import pytest

from gsd.config.network import ServerSettings
from gsd.network.login import Login
from tests.station.bench import PATIENCE_S, until

OTHERS = ["gsd.frames.EAST", "gsd.status.EAST", "gsd.soft.EAST", "gsd.offers.EAST", "gsd.orders.EAST.x"]
STREAM = ["$JS.API.STREAM.PURGE.GSD_FRAMES", "$JS.API.STREAM.DELETE.GSD_FRAMES"]
READING = [
    "$JS.API.CONSUMER.CREATE.GSD_FRAMES",
    "$JS.API.CONSUMER.CREATE.GSD_SOFT_BITS",
    "$JS.API.STREAM.MSG.GET.GSD_FRAMES",
    "$JS.API.DIRECT.GET.GSD_FRAMES",
]
INBOXES = ["_INBOX.hub.x", "_INBOX.EAST.x"]
WILDCARDS = [">", "gsd.>", "gsd.frames.*", "gsd.orders.*.*", "_INBOX.>"]
EVERYTHING = [*OTHERS, *STREAM, *READING, *INBOXES]

RIGHTS = {  # what each may publish, and what it may read
    "KL7RX": ({"gsd.frames.KL7RX", "gsd.status.KL7RX", "gsd.soft.KL7RX"}, {"_INBOX.KL7RX.x"}),
    "KL7TX": (
        {"gsd.frames.KL7TX", "gsd.status.KL7TX", "gsd.soft.KL7TX", "gsd.offers.KL7TX"},
        {"_INBOX.KL7TX.x", "gsd.orders.KL7TX.x"},
    ),
    "hub": (
        {"gsd.orders.EAST.x", "gsd.orders.hub.x", *READING[:2]},
        {"gsd.status.EAST", "gsd.offers.EAST", "gsd.status.hub", "gsd.offers.hub", "_INBOX.hub.x"},
    ),
}


@pytest.mark.parametrize("user", RIGHTS)
async def test_each_user_can_do_its_own_work_and_nothing_else(server, user):
    errors = []

    async def note(error):
        errors.append(str(error))

    client = await server.connect(user, error_cb=note)
    subjects = {*EVERYTHING, *(each.replace("EAST", user) for each in EVERYTHING)}
    for subject in subjects:
        await client.publish(subject, b"")
    for subject in (*subjects, *WILDCARDS):
        await client.subscribe(subject)
    await client.publish("the.end", b"")
    await until(lambda: any("the.end" in error for error in errors))
    await client.close()

    def allowed(action, candidates):
        return {each for each in candidates if not any(f'{action} to "{each.lower()}"' in e for e in errors)}

    assert (allowed("publish", subjects), allowed("subscription", {*subjects, *WILDCARDS})) == RIGHTS[user]


async def test_the_server_admits_nobody_without_a_password(server):
    login = Login.load(ServerSettings(**server.table("hub")), "hub")
    client = nats.NATS()
    with pytest.raises(nats.errors.Error, match="Authorization Violation"):
        await client.connect(
            login.urls[0],
            tls=login.tls(),
            tls_handshake_first=True,
            allow_reconnect=False,
            connect_timeout=60,
        )
    await client.close()


async def test_the_server_says_nothing_without_tls(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write(b"CONNECT {}\r\nPING\r\n")
    answer = b""
    with contextlib.suppress(ConnectionResetError):
        answer = await asyncio.wait_for(reader.read(), PATIENCE_S)
    writer.close()
    assert b"INFO" not in answer
    assert b"PONG" not in answer
