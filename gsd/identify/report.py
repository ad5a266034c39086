"""Writes what was found as a link file, with the evidence as comments."""

import json
import statistics
from collections import Counter
from collections.abc import Iterator

from gsd.identify.excerpts import Identification
from gsd.identify.guesses import Keys, builtin_name, modems_for
from gsd.identify.search import FoundLink, UnknownSignal
from gsd.link.bandwidth import SEARCH_HZ


def link_file(result: Identification) -> str:
    """Where no framing fits, it has only the modem's keys. It is empty if nothing was found."""
    links, signals = result.findings.links, result.findings.signals
    place = f"from {result.start_s:.1f} to {result.stop_s:.1f} s of the recording"
    if links:
        comments, keys = [f"Identified {place}.", *_evidence(links[0], result.start_s)], links[0].keys
    elif signals:
        comments = [f"No framing passed its checks, so this file lacks one. Measured {place}:"]
        comments, keys = (
            comments + describe_signal(signals[0], result.start_s),
            modems_for(signals[0].measurement)[0],
        )
    else:
        return ""
    lines = [*(f"# {comment}" for comment in comments), *_toml(keys)]
    for found in links[1:]:
        comments = ["Another link:", *_evidence(found, result.start_s), *filter(None, _toml(found.keys))]
        lines += ["", *(f"# {comment}" for comment in comments)]
    for signal in signals[0 if links else 1 :]:
        comments = ["Another signal, which no framing fits:", *describe_signal(signal, result.start_s)]
        lines += ["", *(f"# {comment}" for comment in comments)]
    return "\n".join(lines) + "\n"


def describe_link(found: FoundLink) -> str:
    """One line, with every key."""
    return ", ".join(f"{key} = {_value(value)}" for key, value in found.keys.items())


def describe_signal(signal: UnknownSignal, start_s: float) -> list[str]:
    bursts_s = signal.measurement.bursts_s
    lines = [
        f"{signal.measurement}, in {_count(len(bursts_s), 'burst')} from {start_s + bursts_s[0][0]:.1f} s."
    ]
    return lines + ([f"Likely sync word: {signal.sync_word}."] if signal.sync_word else [])


def maybe_offset_hz(found: FoundLink, offset_hz: float = 0.0, search_hz: float | None = None) -> int | None:
    """The offset to decode it with, if a search around `offset_hz` would hardly reach it."""
    if found.carrier_hz is None or abs(found.carrier_hz - offset_hz) <= (search_hz or SEARCH_HZ):
        return None
    return round(round(found.carrier_hz, -2))


def _evidence(found: FoundLink, start_s: float) -> Iterator[str]:
    frames = found.frames
    checks = " and ".join(Counter(frame.checks for frame in frames).most_common(1)[0][0])
    first_s = start_s + frames[0].offset_s
    yield f"{_count(len(frames), 'frame')} passed {checks}, the first at {first_s:.2f} s."
    yield f"Evidence: {found.evidence_bits:.0f} bits, where {found.needed_bits:.0f} are needed."
    measured = [f"{statistics.median(frame.baud or 0 for frame in frames):.1f} Bd"]
    if deviations_hz := [
        frame.deviation_hz for frame in frames if frame.deviation_hz and "mark_hz" not in found.keys
    ]:
        measured.append(f"deviation {statistics.median(deviations_hz):.0f} Hz")
    if found.carrier_hz is not None:
        measured.append(f"carrier at {found.carrier_hz:+z.0f} Hz")
    snr_db = statistics.median(frame.snr_db or 0 for frame in frames)
    yield f"Measured: {', '.join(measured)}, SNR {snr_db:.1f} dB."
    if (offset_hz := maybe_offset_hz(found)) is not None:
        yield f"Decode this recording with --offset={offset_hz}."
    if name := builtin_name(found.keys):
        yield f"The packets are those of the built-in link {name}."


def _toml(keys: Keys) -> list[str]:
    lines = [f"{key} = {_value(value)}" for key, value in keys.items() if not isinstance(value, dict)]
    for name, table in keys.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(f"{key} = {_value(value)}" for key, value in table.items())]
    return lines


def _value(value: object) -> str:
    """JSON's strings, numbers, truth values and arrays are TOML's too."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)
