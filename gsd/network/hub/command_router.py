"""The hub's desk. A command goes to one station, and to another only if the first cannot have got it.

Each channel has one command under way at a time, so commands keep their order from station to station.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Sequence

import nats.errors
from nats.aio.msg import Msg

from gsd.config.hub import HubConfig
from gsd.core.channel import Channel
from gsd.core.command import Command, Result
from gsd.core.command_queue import INHIBITED, CommandQueue
from gsd.errors import GsdError
from gsd.network.connection import NatsConnection
from gsd.network.hub.stations import StationTable
from gsd.network.messages import (
    LEASE_S,
    LONGEST_FRAME_BYTES,
    OFFER_LASTS_S,
    OFFERS,
    ORDERS,
    VERSION,
    MalformedError,
    Offer,
    Order,
    Outcome,
    Transmission,
    brief,
    sender_of,
)
from gsd.runtime.logs import log

# By then a command that still waited at the station has been dropped there.
GIVE_UP_S = OFFER_LASTS_S + LEASE_S + 5
_ANSWER_S = 3.0
_ASK_EVERY_S = 0.1
_STOP_S = 2.0


class CommandRouter(CommandQueue):
    def __init__(
        self, channels: Sequence[Channel], stations: StationTable, config: Callable[[], HubConfig]
    ) -> None:
        super().__init__(channels)
        self._stations, self._config = stations, config
        self._connection: NatsConnection | None = None
        self._under_way: dict[Command, asyncio.Task[None]] = {}
        self._withdrawn: set[Command] = set()
        self._is_closed = False

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and self._connection.client.is_connected

    async def serve(self, connection: NatsConnection) -> None:
        async def receive(message: Msg) -> None:
            self._stations.note_offer(sender_of(message.subject), Offer.from_bytes(message.data))

        await connection.listen(f"{OFFERS}.*", receive)
        self._connection = connection
        try:
            await asyncio.Event().wait()
        finally:
            self._connection = None
            self._stations.mark_all_away()

    def interlock(self, channel: Channel) -> str | None:
        """Why this channel may not transmit now, if it may not."""
        try:
            self._choose(channel, is_rf_off=False)
        except GsdError as error:
            return str(error)
        return None

    def inhibit(self, is_inhibited: bool) -> None:
        super().inhibit(is_inhibited)
        if is_inhibited:
            self._withdraw(list(self.queue), INHIBITED)

    def adopt(self, channels: Sequence[Channel]) -> None:
        """A command that is waiting was made for the old config, and must not leave under another."""
        self.channels, unchanged = channels, [channel.settings for channel in channels]
        outdated = [each for each in self.queue if each.channel and each.channel.settings not in unchanged]
        self._withdraw(outdated, "its channel's config changed while it waited")

    async def close(self) -> None:
        self._is_closed = True
        self._withdraw([each for each in self.queue if not each.is_rf_off], "the hub is stopping")
        if self._under_way:
            await asyncio.wait(self._under_way.values(), timeout=_STOP_S)
        for command, task in list(self._under_way.items()):
            task.cancel()
            self._finish(command, Result.INTERRUPTED, "the hub stopped, and it may or may not have left")

    def _admit(self, command: Command, channel: Channel) -> None:
        self._choose(channel, is_rf_off=command.is_rf_off)
        if len(command.request) > LONGEST_FRAME_BYTES:
            raise GsdError(f"it is {len(command.request)} bytes; the network carries {LONGEST_FRAME_BYTES}")
        if not command.is_rf_off and len(self.queue) >= self._config().uplink.queue_limit:
            raise GsdError(f"the uplink queue is full, with {len(self.queue)} commands")
        command.frame = command.request  # the station frames it, under its own callsign
        asyncio.get_running_loop().call_soon(self._start_next)

    def _choose(self, channel: Channel, *, is_rf_off: bool) -> tuple[str, Offer]:
        if not channel.settings.transmit:
            raise GsdError(f"channel {channel.name} only receives: set transmit = true")
        if self.is_inhibited or self._is_closed:
            raise GsdError(INHIBITED if self.is_inhibited else "the hub is stopping")
        if not self.is_connected:
            raise GsdError("the hub has no connection to the NATS server")
        return self._stations.best(channel.settings, self._config().hub, is_rf_off=is_rf_off)

    def _withdraw(self, commands: list[Command], reason: str) -> None:
        for command in commands:
            if command in self._under_way:
                self._withdrawn.add(command)
            else:
                self._finish(command, Result.REFUSED, reason)

    def _start_next(self) -> None:
        for command in self.queue:
            busy = {other.channel.name for other in self._under_way if other.channel}
            is_free = command.is_rf_off or (command.channel and command.channel.name not in busy)
            if is_free and command not in self._under_way:
                self._under_way[command] = asyncio.create_task(self._see_through(command))

    async def _see_through(self, command: Command) -> None:
        try:
            self._finish(command, *await self._deliver(command))
        except Exception as error:
            log.exception("a command could not be followed")
            self._finish(command, Result.INTERRUPTED, f"it may or may not have left: {error}")
        finally:
            del self._under_way[command]
            self._withdrawn.discard(command)
            self._start_next()

    async def _deliver(self, command: Command) -> tuple[Result, str]:
        assert command.channel
        expire_s = self._config().uplink.expire_s
        while True:
            try:
                callsign, offer = self._choose(command.channel, is_rf_off=command.is_rf_off)
            except GsdError as error:
                return Result.REFUSED, str(error)
            if command in self._withdrawn:
                return Result.REFUSED, "the hub withdrew it"
            if time.monotonic() - command.arrived_s > expire_s and not command.is_rf_off:
                return Result.REFUSED, f"it expired after {expire_s:g} s, behind other commands"
            subject, order = f"{ORDERS}.{callsign}.{offer.session}", _order(command, command.channel, offer)
            command.keyed_s = time.monotonic()
            log.info("command handed on", command=command.number, station=callsign)
            try:
                outcome = await self._maybe_ask(subject, order)
            except nats.errors.NoRespondersError:  # the server vouches that nobody got it
                self._stations.discard_offer(callsign, offer)
            else:
                result, reason = await self._follow(command, subject, order, outcome)
                return result, f"{callsign}: {reason}"

    async def _follow(
        self, command: Command, subject: str, order: Order, outcome: Outcome | None
    ) -> tuple[Result, str]:
        answered_s, expire_s = time.monotonic(), self._config().uplink.expire_s
        while outcome is None or outcome.fate is Result.QUEUED:
            now_s = time.monotonic()
            answered_s = now_s if outcome else answered_s
            if now_s - answered_s > GIVE_UP_S:
                return Result.INTERRUPTED, "the station fell silent, and the command may or may not have left"
            # A station that hears the hub but cannot answer must not keep the command either.
            is_overdue = now_s - answered_s > LEASE_S or now_s - command.arrived_s > expire_s
            withdraw = command in self._withdrawn or (is_overdue and not command.is_rf_off)
            await asyncio.sleep(_ASK_EVERY_S)
            try:
                outcome = await self._maybe_ask(
                    subject, Order(version=VERSION, id=order.id, withdraw=withdraw)
                )
            except nats.errors.NoRespondersError:
                outcome = None
        return outcome.fate, outcome.reason

    async def _maybe_ask(self, subject: str, order: Order) -> Outcome | None:
        """None says nothing about whether the order arrived."""
        if (connection := self._connection) is None:
            return None
        try:
            reply = await connection.client.request(subject, order.to_bytes(), _ANSWER_S)
            outcome = Outcome.from_bytes(reply.data)
        except MalformedError as error:
            connection.skip("malformed_messages", subject, str(error))
            return None
        except nats.errors.NoRespondersError:
            raise
        except (OSError, nats.errors.Error):
            return None
        return outcome if outcome.id == order.id else None


def _order(command: Command, channel: Channel, offer: Offer) -> Order:
    wanted = Transmission(
        offer_time_s=offer.time_s,
        source=brief(command.origin),
        channel=channel.name,
        kind=command.kind,
        data=command.request.hex(),
        **vars(command.access),
    )
    return Order(version=VERSION, id=secrets.token_hex(12), send=wanted)
