"""How much spectrum a link needs."""

import math

from gsd.errors import GsdError
from gsd.link.model import Link

# At UHF: 11 kHz of Doppler, 3 from the satellite's crystal and 1 from the station's.
SEARCH_HZ = 15_000
AFSK_DEVIATION_HZ = 3000  # of narrow-band FM, where the link gives none
_USUAL_DEVIATION_BAUD = 1 / 3
_HIGHEST_SAMPLE_RATE = 100e6


def occupied_hz(link: Link) -> float:
    """The width of the signal on the air, counted evenly about its nominal frequency."""
    return data_width_hz(link) + 2 * (link.subcarrier_hz or 0)


def search_hz(link: Link) -> float:
    """How far from its nominal frequency a carrier is sought. Fast links fly on higher bands."""
    return max(SEARCH_HZ, 0.15 * link.baud)


def data_width_hz(link: Link) -> float:
    """The width of the modulated data alone. For FM, this is Carson's rule."""
    if link.modulation == "fsk":
        return 2 * (link.deviation_hz or _USUAL_DEVIATION_BAUD * link.baud) + link.baud
    if link.modulation == "afsk":
        return 2 * ((link.deviation_hz or AFSK_DEVIATION_HZ) + highest_tone_hz(link))
    return link.baud * (1.5 if link.rolloff is None else 1 + link.rolloff)


def highest_tone_hz(link: Link) -> float:
    return max(link.mark_hz or 0, link.space_hz or 0)


def lowest_sample_rate(link: Link, *, audio: bool) -> float:
    """Below it, the samples cannot hold the signal."""
    if not audio:
        return max(occupied_hz(link), 2 * link.baud)
    if link.modulation == "afsk":
        return max(2 * highest_tone_hz(link) + link.baud, 3 * link.baud)
    return 2 * link.baud if link.modulation == "fsk" else 2.2 * occupied_hz(link)


def check_sample_rate(link: Link, sample_rate: float, *, audio: bool) -> None:
    if audio and link.subcarrier_hz:
        raise GsdError("data beside voice needs I/Q, and this is audio")
    lowest = lowest_sample_rate(link, audio=audio)
    if not sample_rate >= lowest:
        kind = "audio" if audio else "I/Q"
        raise GsdError(
            f"{sample_rate:g} samples a second is too few for {link.baud:g} Bd {link.modulation.upper()} "
            f"as {kind}: it needs at least {math.ceil(lowest)}"
        )
    if sample_rate > _HIGHEST_SAMPLE_RATE:
        raise GsdError(f"{sample_rate:g} samples a second is more than the limit of {_HIGHEST_SAMPLE_RATE:g}")
