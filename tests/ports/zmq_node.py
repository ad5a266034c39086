"""A node of a ZMQ hub, connected as libcsp connects."""

import asyncio
import contextlib

import zmq
import zmq.asyncio

from tests.support import PATIENCE_S

ANYWHERE = {"uplink": "127.0.0.1:0", "downlink": "127.0.0.1:0"}


class Node:
    def __init__(self, context, port, source=None):
        # XPUB is a PUB socket that shows when the hub's subscription has come.
        self.publisher, self.subscriber = context.socket(zmq.XPUB), context.socket(zmq.SUB)
        for socket, address in zip((self.publisher, self.subscriber), port.addresses, strict=True):
            socket.connect(f"tcp://{f'{source}:0;' if source else ''}{address}")

    async def send(self, *parts: str):
        await self.publisher.send_multipart([bytes.fromhex(part) for part in parts])

    async def receive(self) -> bytes:
        return await asyncio.wait_for(self.subscriber.recv(), PATIENCE_S)

    async def join(self, port, prefix=b""):
        """Returns once both directions stand."""
        await asyncio.wait_for(self.publisher.recv(), PATIENCE_S)
        probe = b"\xff probe %d" % id(self)
        self.subscriber.subscribe(prefix)
        self.subscriber.subscribe(probe)
        async with asyncio.timeout(PATIENCE_S):
            while not await self.subscriber.poll(20):
                port._hub.publish(probe)
            port._hub.publish(probe + b" last")
            while await self.receive() != probe + b" last":
                pass
        return self


@contextlib.contextmanager
def zmq_context():
    context = zmq.asyncio.Context()
    try:
        yield context
    finally:
        context.destroy(linger=0)
