"""Forwards frames by the Simple Downlink Sharing Convention, as SatNOGS DB takes it: one form a frame."""

import functools
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING

from gsd.archive.records import FrameRecord, format_time
from gsd.config.network import SidsSettings
from gsd.config.station import Config, CoreConfig, StationSettings
from gsd.errors import GsdError
from gsd.link.origin import Origin
from gsd.network.outbound_service import OutboundService
from gsd.network.outbox import Outbox
from gsd.runtime.retry import Retrier
from gsd.text import printable

if TYPE_CHECKING:
    import aiohttp

_TIMEOUT_S = 30.0
_LONGEST_PAUSE_S = 600.0
_PAGE_FRAMES = 100
_REASON_BYTES = 300
# These blame the frame. Any other failure would befall every frame alike, and so must not use them up.
_REFUSALS = (400, 409, 413, 422)
# A check can fail beneath a frame whose own check passed. Only the lack of a key to decrypt it is no damage.
_UNDAMAGED = (None, "csp_xtea")


@dataclass(frozen=True)
class _Plan:
    url: str
    settings: SidsSettings
    station: StationSettings


class SidsForwarder(OutboundService[_Plan]):
    name = "SiDS forwarding"

    def plan(self, config: CoreConfig) -> _Plan | None:
        assert isinstance(config, Config)
        if not (config.sids and config.sids.url):
            return None
        return _Plan(config.sids.url, config.sids, config.station)

    async def work(self, plan: _Plan) -> None:
        retrier = Retrier(self.core.alarms, "sids", _LONGEST_PAUSE_S)
        await retrier.run(functools.partial(self._forward, plan, retrier))

    async def _forward(self, plan: _Plan, retrier: Retrier) -> None:
        import aiohttp

        outbox, software = Outbox(self.core, "sids", Origin.AIR), f"gsd {version('gsd')}"
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S)) as session:
            while records := await outbox.next_frames(_PAGE_FRAMES):
                for record in records:
                    is_sound = record.frame.failed in _UNDAMAGED
                    if record.norad_id and is_sound and plan.settings.shares(record.channel):
                        form = _form(record, plan.station) | {"version": software}
                        async with self.unbroken:
                            if refusal := await _post(session, plan.url, form):
                                await outbox.refuse(record, refusal)
                            await outbox.done(record)
                        retrier.all_is_well()
                    elif record is records[-1]:
                        await outbox.done(record)


def _form(record: FrameRecord, station: StationSettings) -> dict[str, str]:
    site = station.site
    assert site
    return {
        "noradID": str(record.norad_id),
        "source": station.callsign,
        "timestamp": format_time(record.time_s),
        "frame": record.frame.data.hex().upper(),
        "locator": "longLat",
        "latitude": f"{abs(site.latitude_deg):.5f}{'S' if site.latitude_deg < 0 else 'N'}",
        "longitude": f"{abs(site.longitude_deg):.5f}{'W' if site.longitude_deg < 0 else 'E'}",
    }


async def _post(session: "aiohttp.ClientSession", url: str, form: dict[str, str]) -> str | None:
    """Why the database refused the frame, or None if it took it. Raises GsdError to try again later."""
    import aiohttp

    try:
        # A redirection would turn the POST into a GET, whose 200 would pass for a confirmation.
        async with session.post(url, data=form, allow_redirects=False) as response:
            if 200 <= response.status < 300:
                return None
            if response.status not in _REFUSALS:
                remedy = "" if response.status >= 500 or response.status == 429 else ": check url in [sids]"
                raise GsdError(f"the database answers HTTP {response.status}{remedy}")
            body = await response.content.read(_REASON_BYTES)
            return f"HTTP {response.status} {printable(body.decode(errors='replace'))}".strip()
    except TimeoutError:
        raise GsdError(f"the database did not answer in {_TIMEOUT_S:g} s") from None
    except aiohttp.ClientError as error:
        # Some of these quote the whole URL, whose query may hold a key.
        cause = error if isinstance(error, aiohttp.ClientConnectorError) else type(error).__name__
        raise GsdError(f"the database cannot be reached: {cause}") from None
