"""Adds up the soft bits that several sources have of one transmission, and decodes the sum.

A *source* is an antenna, a recording or a station. A *copy* is one of its signals, joined from the stretches
in which it came. Each new stretch is at most once the *reference*, to which the copies of other sources
are aligned. Their sum is decoded, and if that fails, the sum without the doubtful copies. So each stretch
adds two attempts at most to the ten that its receiver may make on a damaged frame.
"""

import itertools
import math
from bisect import bisect_left, bisect_right, insort
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gsd.arrays import Soft
from gsd.combining import paired_errors
from gsd.combining.alignment import DOUBTFUL_CONFLICT, conflict, expected_values, maybe_align, window
from gsd.framing.base import DeframerOutput, Framing
from gsd.link.factory import make_framing
from gsd.link.frame import Frame
from gsd.link.front_end import HISTORY_SYMBOLS
from gsd.link.link_group import LinkGroup, links_in
from gsd.link.model import Link
from gsd.link.payload import PayloadCodec
from gsd.link.shared_modem import by_modem
from gsd.link.soft_bits import SoftBits
from gsd.modems.settings import ModemSettings
from gsd.protocols.csp import NO_KEYS, CspKeys

MOST_SOURCES = 16  # in one sum
# These bound the work of one attempt.
_MOST_COPIES_TRIED, _MOST_COPIES_OF_A_SOURCE = 48, 4
_SUREST_BIT = 16.0  # no single source can outvote more than a few weak ones
_CONTEXT_BITS = 128  # of the last combined frame, which a deframer needs before it can open the next
_WHOLE_SHARE = 0.75  # a copy that the others overlap by this much needs no attempt of its own
_LEAST_SHARE = 0.05  # of a frame's bits, for a source to be named
# A copy that knows each so many bits at least this well would have shown a block that is not its own.
_BLOCK_BITS, _LEAST_EXPECTED_VALUE = 64, 0.5
_FRAMES_KEPT = 256


class Contribution(NamedTuple):
    source: str
    start_s: float  # of the frame, by that source's clock
    snr_db: float


class CombinedFrame(NamedTuple):
    frame: Frame  # its `offset_s` is in the time of the soft bits
    contributions: tuple[Contribution, ...]  # the strongest first

    def repeats(self, other: "CombinedFrame", tolerance_s: float) -> bool:
        """Whether both are one transmission. A source that has both can tell, however close they are."""
        starts_s = {each.source: each.start_s for each in other.contributions}
        for each in self.contributions:
            if each.source in starts_s:
                is_same_place = abs(each.start_s - starts_s[each.source]) < self.frame.duration_s / 2
                return is_same_place and self.frame.data == other.frame.data
        return is_same_transmission(self.frame, other.frame, tolerance_s)


@dataclass(eq=False)
class _Stretch:
    source: str
    bits: SoftBits
    is_new: bool

    @property
    def start_s(self) -> float:
        return self.bits.start_s


class _Copy:
    def __init__(self, stretches: list[_Stretch]) -> None:
        self.stretches, self.source = stretches, stretches[0].source
        self.start_s, self.stop_s = stretches[0].start_s, stretches[-1].bits.stop_s
        self.bits = sum(each.bits.bits for each in stretches)
        self.snr_db = sum(each.bits.snr_db * each.bits.bits for each in stretches) / self.bits

    def values(self) -> Soft:
        joined = np.concatenate([each.bits.values for each in self.stretches], axis=1)
        limited: Soft = np.clip(joined, -_SUREST_BIT, _SUREST_BIT)
        return limited


class _Placed(NamedTuple):
    copy: _Copy
    start: int  # in the reference's bits
    values: Soft
    conflict: float = 0.0  # with the copies that were placed before it
    has_slips: bool = False

    @property
    def stop(self) -> int:
        return self.start + self.copy.bits

    def within(self, start: int, stop: int) -> Soft:
        return self.values[0, max(start - self.start, 0) : max(stop - self.start, 0)]


class _Decoder(NamedTuple):
    name: str | None
    framing: Framing
    payload: PayloadCodec
    has_separate_blocks: bool


class Combiner:
    """`tolerance_s` is how far the sources' clocks may differ. The caller bounds memory with `forget`."""

    def __init__(
        self, link: Link, tolerance_s: float, *, keys: CspKeys = NO_KEYS, repair_fcs: bool = False
    ) -> None:
        self._tolerance_s = tolerance_s
        self._decoders: dict[str | None, list[_Decoder]] = {}  # by `SoftBits.link`
        self._modems: dict[str | None, ModemSettings] = {}
        groups: Sequence[Mapping[Any, Link]]
        groups = by_modem(link.members) if isinstance(link, LinkGroup) else [{None: link}]
        for alike in groups:
            first = next(iter(alike))
            self._modems[first] = alike[first].modem_settings
            self._decoders[first] = [
                _Decoder(
                    name,
                    make_framing(each, repair_fcs=repair_fcs),
                    PayloadCodec(each, keys),
                    each.framing_settings.has_separate_blocks,
                )
                for name, each in alike.items()
            ]
        # A stretch is combined with what came up to so long before it.
        self.context_s = HISTORY_SYMBOLS / min(each.baud for each in links_in(link)) + tolerance_s
        self._stretches: list[_Stretch] = []  # by their starts
        self._frames: deque[CombinedFrame] = deque(maxlen=_FRAMES_KEPT)
        self.counts = Counter[
            str
        ]()  # `attempts`, `frames`, `alignments`, and `refused` for another link's bits

    def add(self, source: str, bits: SoftBits, *, is_new: bool = True) -> None:
        """A stretch that is not new has had its attempt, and only serves those of others."""
        modem = self._modems.get(bits.link)
        nominal_bits = bits.duration_s * modem.baud * modem.bits_per_symbol if modem else 0
        if not (bits.bits and math.isclose(bits.bits, nominal_bits, rel_tol=0.1)):
            self.counts["refused"] += 1
            return
        insort(self._stretches, _Stretch(source, bits, is_new), key=_start_s)

    def combine(self, until_s: float = math.inf) -> list[CombinedFrame]:
        """Makes the attempts of the new stretches that have ended by then. It gives no frame twice."""
        due = [each for each in self._stretches if each.is_new and each.bits.stop_s <= until_s]
        found: list[tuple[_Decoder, CombinedFrame]] = []
        for stretch in sorted(due, key=lambda each: -each.bits.snr_db):
            if stretch.is_new:
                stretch.is_new = False
                found += self._attempt(stretch)
        found.sort(key=lambda each: each[1].frame.offset_s)
        return [
            CombinedFrame(packet, contributions)
            for decoder, (frame, contributions) in found
            for packet in decoder.payload.packets(frame)
        ]

    def forget(self, before_s: float) -> None:
        """Drops what no stretch that starts later can need."""
        del self._stretches[: bisect_left(self._stretches, before_s - self.context_s, key=_start_s)]

    def _attempt(self, stretch: _Stretch) -> list[tuple[_Decoder, CombinedFrame]]:
        reference, others = self._copies_near(stretch)
        placed = self._place(reference, others, _bit_s(reference))
        trusted = [each for each in placed if each.conflict < DOUBTFUL_CONFLICT]
        for each in trusted:
            # A slip may be the reference's. The copy's own attempt then decodes.
            if not each.has_slips and _overlap(each, trusted) > _WHOLE_SHARE * each.copy.bits:
                for part in each.copy.stretches:
                    part.is_new = False
        found = self._decode(placed, stretch.bits.link)
        return self._decode(trusted, stretch.bits.link) if not found and len(trusted) < len(placed) else found

    def _decode(self, placed: list[_Placed], link: str | None) -> list[tuple[_Decoder, CombinedFrame]]:
        if len(placed) < 2:
            return []
        self.counts["attempts"] += 1
        start, total = _add_up(placed)
        if self._modems[link].has_paired_errors:
            total = _add_up_pairs(placed, start, total.shape[1])
        first, found = self._first_undecoded(placed[0].copy, start), []
        for decoder in self._decoders[link]:
            for soft in total[:, first - start :]:
                deframer = decoder.framing.deframer()
                for output in deframer.push(np.ascontiguousarray(soft)) + deframer.finish():
                    if combined := self._maybe_frame(output, first, placed, decoder):
                        found.append((decoder, combined))
        return found

    def _copies_near(self, stretch: _Stretch) -> tuple[_Copy, list[_Copy]]:
        """The reference, which ends with `stretch`, and the others in the order in which to try them."""
        bits, tolerance_s = stretch.bits, self._tolerance_s
        first = bisect_left(self._stretches, bits.start_s - self.context_s, key=_start_s)
        stop = bisect_right(self._stretches, bits.stop_s + tolerance_s, key=_start_s)
        runs: list[list[_Stretch]] = []
        open_runs: dict[tuple[str, int, int], list[_Stretch]] = {}  # by the bit that would continue them
        for each in self._stretches[first:stop]:
            own = each.bits
            if own.link == bits.link and len(own.values) == len(bits.values):
                if not (run := open_runs.pop((each.source, own.signal, own.first_bit), [])):
                    runs.append(run)
                run.append(each)
                if each is stretch:
                    reference = _Copy(run)
                else:
                    open_runs[each.source, own.signal, own.first_bit + own.bits] = run
        near = [
            _Copy(run)
            for run in runs
            if run[-1] is not stretch and run[-1].bits.stop_s > reference.start_s - tolerance_s
        ]
        middle_s = (reference.start_s + reference.stop_s) / 2
        near.sort(key=lambda copy: abs((copy.start_s + copy.stop_s) / 2 - middle_s))
        by_source: dict[str, list[_Copy]] = {}
        for copy in near:
            by_source.setdefault(copy.source, []).append(copy)

        def rank(copies: list[_Copy]) -> tuple[bool, bool, float]:
            # The reference's own source can only extend it, through the others.
            return copies[0].source == stretch.source, not copies[0].stretches[-1].is_new, -copies[0].snr_db

        ranked = sorted(by_source.values(), key=rank)
        return reference, [copy for copies in ranked for copy in copies[:_MOST_COPIES_OF_A_SOURCE]]

    def _place(self, reference: _Copy, others: list[_Copy], bit_s: float) -> list[_Placed]:
        """Aligns each copy to the sum so far, which is surer than any one of them."""
        placed, reach, tried = [_Placed(reference, 0, reference.values())], self._tolerance_s / bit_s, 0
        origin, expected = 0, expected_values(placed[0].values)
        for copy in others:
            own = [each for each in placed if each.copy.source == copy.source]
            is_full = len({each.copy.source for each in placed}) >= MOST_SOURCES
            if is_full or tried >= _MOST_COPIES_TRIED:
                break
            if any(
                each.start <= origin + _CONTEXT_BITS
                and each.stop >= origin + expected.shape[1] - _CONTEXT_BITS
                for each in own
            ):
                continue
            tried += 1
            # One source has one clock, so a copy that is placed already shows where its others lie.
            anchor, slack = (own[0], _CONTEXT_BITS / 8) if own else (placed[0], reach)
            start = anchor.start + (copy.start_s - anchor.copy.start_s) / bit_s - origin
            found = maybe_align(expected, copy.values(), math.floor(start - slack), math.ceil(start + slack))
            if found:
                new = _Placed(copy, origin + found.start, found.values, found.conflict, found.has_slips)
                for each in own:  # the same samples must not count twice
                    shared = slice(max(each.start - new.start, 0), max(each.stop - new.start, 0))
                    theirs = np.abs(each.within(new.start, new.stop))
                    new.values[:, shared] *= np.maximum(
                        1 - theirs / (np.abs(new.values[0, shared]) + 1e-9), 0
                    )
                placed.append(new)
                origin, total = _add_up(placed)
                expected = expected_values(total)
        self.counts["alignments"] += tried
        return placed

    def _first_undecoded(self, reference: _Copy, start: int) -> int:
        """Where decoding begins. A long signal has had attempts before, whose frames need no second one."""
        newest_s, bit_s = reference.stretches[-1].start_s, _bit_s(reference)
        ends_s = (frame.offset_s + frame.duration_s for frame, _ in self._frames)
        end_s = max(
            (each for each in ends_s if reference.start_s < each < newest_s - self._tolerance_s), default=None
        )
        if end_s is None:
            return start
        return max(start, round((end_s - self._tolerance_s - reference.start_s) / bit_s) - _CONTEXT_BITS)

    def _maybe_frame(
        self, output: DeframerOutput, origin: int, placed: list[_Placed], decoder: _Decoder
    ) -> CombinedFrame | None:
        result, start, stop = output.result, origin + output.start, origin + output.end
        if result.failed or result.is_partial or not result.checks:
            return None
        bit_s, contributions = _bit_s(placed[0].copy), _contributions(placed, start, stop)
        duration_s = (stop - start) * bit_s
        if len(contributions) < 2:
            return None
        if decoder.has_separate_blocks and self._tolerance_s > duration_s / 2:
            # Two frames' blocks can differ in so few bits that noise hides it. Then only the clocks can tell.
            apart_s = np.ptp([each.start_s for each in contributions])
            if apart_s > duration_s / 2 or not _is_one_frame(placed, start, stop):
                return None
        snr_db = 10 * math.log10(sum(10 ** (each.snr_db / 10) for each in contributions))
        frame = Frame(
            data=result.data,
            link=decoder.name,
            offset_s=placed[0].copy.start_s + start * bit_s,
            duration_s=duration_s,
            snr_db=snr_db,
            corrected=result.corrected,
            repaired=result.repaired,
            checks=result.checks,
            quality=output.quality,
            combined_from=tuple(each.source for each in contributions),
            combining_gain_db=snr_db - contributions[0].snr_db,
        )
        combined = CombinedFrame(frame, contributions)
        if any(
            frame.data == each.frame.data and combined.repeats(each, self._tolerance_s)
            for each in self._frames
        ):
            return None
        self._frames.append(combined)
        self.counts["frames"] += 1
        return combined


def is_same_transmission(frame: Frame, other: Frame, tolerance_s: float) -> bool:
    apart_s = abs(frame.offset_s - other.offset_s)
    return frame.data == other.data and apart_s < max(tolerance_s, frame.duration_s / 2)


def _start_s(stretch: _Stretch) -> float:
    return stretch.start_s


def _bit_s(copy: _Copy) -> float:
    return (copy.stop_s - copy.start_s) / copy.bits


def _add_up(placed: list[_Placed]) -> tuple[int, Soft]:
    """Where the sum begins, and the sum. Adding log-likelihood ratios is maximal-ratio combining."""
    start, stop = min(each.start for each in placed), max(each.stop for each in placed)
    total = np.zeros((len(placed[0].values), stop - start), np.float32)
    for each in placed:
        total[:, each.start - start : each.stop - start] += each.values
    return start, total


def _add_up_pairs(placed: list[_Placed], start: int, count: int) -> Soft:
    """Such modems have one phase hypothesis."""
    costs = np.zeros((count, 2, 2), np.float32)
    for each in placed:
        paired_errors.add_costs(costs[each.start - start :], np.ascontiguousarray(each.values[0]))
    return paired_errors.margins(costs)[None]


def _overlap(one: _Placed, placed: list[_Placed]) -> int:
    return max(
        (min(one.stop, each.stop) - max(one.start, each.start) for each in placed if each is not one),
        default=0,
    )


def _contributions(placed: list[_Placed], start: int, stop: int) -> tuple[Contribution, ...]:
    powers, starts_s = dict[str, float](), dict[str, float]()
    for each in placed:
        copy, share = each.copy, len(each.within(start, stop)) / (stop - start)
        if share > _LEAST_SHARE:
            powers[copy.source] = max(powers.get(copy.source, 0.0), share * 10 ** (copy.snr_db / 10))
            starts_s[copy.source] = copy.start_s + (start - each.start) * _bit_s(copy)
    return tuple(
        Contribution(name, starts_s[name], 10 * math.log10(power))
        for name, power in sorted(powers.items(), key=lambda each: -each[1])
    )


def _is_one_frame(placed: list[_Placed], start: int, stop: int) -> bool:
    """Whether one copy has something to say on every part of a frame, and no two copies disagree."""
    softs = np.concatenate([window(each.values[:1], start - each.start, stop - start) for each in placed])
    expected = expected_values(softs)
    blocks = np.abs(expected[:, : (stop - start) // _BLOCK_BITS * _BLOCK_BITS]).reshape(
        len(placed), -1, _BLOCK_BITS
    )
    if not (blocks.mean(axis=2) > _LEAST_EXPECTED_VALUE).all(axis=1).any():
        return False
    others = expected_values(softs.sum(axis=0) - softs)
    pairs = (*zip(others, expected, strict=True), *itertools.combinations(expected, 2))
    return all(conflict(*pair) < DOUBTFUL_CONFLICT for pair in pairs)
