"""Says how far a signal got when nothing decoded, and what to try."""

from collections import Counter

from gsd.link.bandwidth import search_hz
from gsd.link.model import Link

_REMEDIES = {
    "fcs": ("the FCS", "The signal may be too weak; --keep-damaged shows the frames."),
    "crc32": ("the radio's CRC-32", "Check crc32, randomize and reed_solomon under [ax100]."),
    "8b10b": ("the 8b/10b code", "The signal may be too weak; --keep-damaged shows the frames."),
    "crc16": ("the CRC-16", "If the signal is strong, check crc16_polynomial under [cougsat]."),
    "unchecked": (
        "to be beyond doubt",
        "This link has no CRC or Reed-Solomon, so it needs a flawless signal.",
    ),
}


def diagnose(link: Link, counts: Counter[str], *, audio: bool) -> str:
    failures = {name.removeprefix("failed_"): n for name, n in counts.items() if name.startswith("failed_")}
    if failures:
        layer = max(failures, key=lambda name: failures[name])
        table = (
            "frame_bytes, basis and interleave under [ccsds]"
            if link.ccsds
            else "randomize and reed_solomon under [ax100]"
        )
        check, remedy = _REMEDIES.get(
            layer, ("Reed-Solomon", f"The signal may be too weak; if not, check {table}.")
        )
        return f"Found sync, but {_plural(failures[layer], 'frame')} failed {check}. {remedy}"
    signal = f"{link.baud:g} Bd {link.modulation.upper()}"
    if counts["locks"]:
        keys = "framing (ax25 or ax25-g3ruh?)" if link.is_ax25 else "framing and sync_word"
        return (
            f"Saw bursts like {signal}, but no sync. Check the link's {keys}, then its baud and modulation."
        )
    if audio:
        source = "FM" if link.modulation in ("fsk", "afsk") else "SSB"
        return f"No signal like {signal} was seen. Check baud and modulation, and that the audio is {source}."
    if counts["bursts"]:
        return f"Saw bursts, but no sync and no {signal}. Check baud, modulation and the sample rate."
    reach = f"{search_hz(link) / 1000:g} kHz"
    return f"No signal was seen within {reach} of the channel. Check --offset and --sample-rate."


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)
