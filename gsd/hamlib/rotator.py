"""A rotator behind rotctld."""

from typing import NamedTuple

from gsd.hamlib.connection import HamlibConnection, RefusedError


class Limits(NamedTuple):
    """The least and the most of each axis."""

    azimuth_deg: tuple[float, float] = (0, 360)
    elevation_deg: tuple[float, float] = (0, 90)


class Rotator:
    """Every request ends within `timeout_s`, in a result or a HamlibError, and connects if it must."""

    def __init__(self, host: str, port: int = 4533, *, timeout_s: float = 3.0) -> None:
        self._connection = HamlibConnection("rotctld", host, port, timeout_s)
        self._limits: Limits | None = None

    async def limits(self) -> Limits:
        """Asks afresh. A server that will not say is taken to have the usual 360 by 90 degrees."""
        try:
            reply = await self._connection.ask("\\dump_state", _is_whole_state)
        except RefusedError:
            self._limits = Limits()
            return self._limits
        # Hamlib 4 names the four values; older ones only list them.
        values = self._numbers("\\dump_state", [line.rpartition("=")[2] for line in reply[2:6]], 4)
        if values[0] > values[1] or values[2] > values[3]:
            raise self._connection.nonsense("\\dump_state", reply)
        self._limits = Limits((values[0], values[1]), (values[2], values[3]))
        return self._limits

    async def point(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Starts a move, to the nearest place within the limits."""
        limits = self._limits or await self.limits()
        azimuth_deg, elevation_deg = (
            min(max(angle, least), most)
            for angle, (least, most) in zip((azimuth_deg, elevation_deg), limits, strict=True)
        )
        try:
            await self._connection.command(f"P {azimuth_deg:.2f} {elevation_deg:.2f}")
        except RefusedError:
            self._limits = None  # rotctld may have been restarted with others
            raise

    async def position(self) -> tuple[float, float]:
        """Azimuth and elevation, in degrees."""
        azimuth_deg, elevation_deg = self._numbers(
            "p", await self._connection.ask("p", lambda reply: len(reply) == 2), 2
        )
        return azimuth_deg, elevation_deg

    async def stop(self) -> None:
        """A rotator keeps moving after its client has gone, so stop or park it before `close`."""
        await self._connection.command("S")

    async def park(self, position_deg: tuple[float, float] | None = None) -> None:
        """Goes to an azimuth and elevation, or else to the rotator's own park. Without one, it stops."""
        if position_deg is not None:
            await self.point(*position_deg)
            return
        try:
            await self._connection.command("K")
        except RefusedError:
            await self.stop()

    def close(self) -> None:
        self._connection.close()

    def _numbers(self, request: str, reply: list[str], count: int) -> list[float]:
        try:
            values = [float(line.replace(",", ".")) for line in reply]  # some builds follow the locale
        except ValueError:
            values = []
        if len(values) != count or not all(abs(value) <= 3600 for value in values):
            raise self._connection.nonsense(request, reply)
        return values


def _is_whole_state(reply: list[str]) -> bool:
    return reply[-1] == "done" or (reply[0] == "0" and len(reply) == 6)
