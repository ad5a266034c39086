"""The registry: which modem and which framing a link's settings stand for."""

from collections.abc import Callable
from functools import partial

from gsd.coding import convolutional
from gsd.coding.scramblers import randomize
from gsd.dsp.history import Source
from gsd.errors import GsdError
from gsd.framing.asm_golay import AX100_SYNC, U482C_SYNC, AsmGolayFraming
from gsd.framing.ax100_layers import Ax100Layers
from gsd.framing.ax100_rs import Ax100RsFraming
from gsd.framing.base import Framing
from gsd.framing.ccsds import CCSDS_SYNC, CcsdsFraming
from gsd.framing.cougsat import PREAMBLE, CougSatFraming
from gsd.framing.hdlc import HdlcFraming
from gsd.link import model
from gsd.link.acquisition import Acquisition
from gsd.link.bandwidth import AFSK_DEVIATION_HZ, occupied_hz
from gsd.link.burst_acquisition import BurstAcquisition
from gsd.link.front_end import FrontEnd
from gsd.link.model import Ax100, Link
from gsd.modems.afsk import AfskDemodulator, AfskModulator
from gsd.modems.base import Demodulator, Modulator
from gsd.modems.fsk import FskDemodulator, FskModulator
from gsd.modems.pam import PamDemodulator
from gsd.modems.preamble_search import PreambleSearch
from gsd.modems.psk import PskDemodulator, PskModulator
from gsd.modems.through_fm import ThroughFm

_PSK_ORDERS = {"bpsk": 2, "qpsk": 4, "8psk": 8}
_CODES = {"ccsds": convolutional.CCSDS, "nasa-dsn": convolutional.NASA_DSN, None: None}
_SSB_CARRIER_HZ = 1500  # the middle of a voice passband


def ax100_layers(link: Link) -> Ax100Layers | None:
    """The radio's layers, with each framing's defaults filled in; None if the link has no such radio."""
    if link.framing in ("ccsds", "cougsat") or (link.is_ax25 and link.ax100 is None):
        return None
    given = link.ax100 or Ax100()
    return Ax100Layers(
        crc32=given.crc32,
        reed_solomon=not link.is_ax25 if given.reed_solomon is None else given.reed_solomon,
        randomize=link.framing in ("ax100-asm", "u482c") if given.randomize is None else given.randomize,
    )


def make_framing(link: Link, *, repair_fcs: bool = False) -> Framing:
    layers = ax100_layers(link)
    if link.is_ax25:
        return HdlcFraming(g3ruh=link.framing == "ax25-g3ruh", layers=layers, repair_fcs=repair_fcs)
    if link.framing == "cougsat":
        return CougSatFraming((link.cougsat or model.CougSat()).crc16_polynomial)
    if ccsds := link.ccsds:
        return CcsdsFraming(
            link.sync_word or CCSDS_SYNC,
            ccsds.frame_bytes,
            dual_basis=ccsds.basis == "dual",
            interleave=ccsds.interleave,
            code=_CODES[ccsds.convolutional],
            differential=ccsds.differential,
        )
    assert layers is not None
    # Alternating bits are one unchanging QPSK symbol, from which no receiver can take a clock.
    filler = randomize(bytes(255)) if link.modulation in _PSK_ORDERS else b"\xaa"
    if link.framing == "u482c":
        coded = bool(link.ax100 and link.ax100.convolutional)
        return AsmGolayFraming(
            link.sync_word or U482C_SYNC, layers, live_flags=True, convolutional=coded, filler=filler
        )
    if link.framing == "ax100-asm":
        return AsmGolayFraming(link.sync_word or AX100_SYNC, layers, filler=filler)
    return Ax100RsFraming(link.sync_word or AX100_SYNC, layers)


def make_acquisition(
    link: Link, sample_rate: float, framing: Framing, *, audio: bool, offset_hz: float, min_power: float
) -> tuple[FrontEnd, Acquisition | BurstAcquisition]:
    if link.framing == "cougsat" and link.modulation == "qpsk":
        # Its search takes blocks of any length, and longer ones cost less.
        front = FrontEnd(link, sample_rate, audio=audio, offset_hz=offset_hz, longest_block_symbols=4096)
        search = PreambleSearch(front.history, front.rate, link.baud, link.rolloff, PREAMBLE)
        return front, BurstAcquisition(front, search, framing, min_power)
    front = FrontEnd(link, sample_rate, audio=audio, offset_hz=offset_hz)
    return front, Acquisition(
        front, _make_demodulator(link, front.history, front.rate, audio=audio), framing, min_power
    )


def _make_demodulator(link: Link, source: Source, sample_rate: float, *, audio: bool) -> Demodulator:
    if link.modulation == "fsk":
        if audio:
            return PamDemodulator(source, sample_rate, link.baud)
        index = 2 * link.deviation_hz / link.baud if link.deviation_hz else None
        return FskDemodulator(source, sample_rate, link.baud, index, link.bt)
    if link.mark_hz and link.space_hz:
        afsk: Callable[[Source, float, float], Demodulator]
        afsk = partial(AfskDemodulator, mark_hz=link.mark_hz, space_hz=link.space_hz)
        if audio:
            return afsk(source, sample_rate, link.baud)
        return ThroughFm(source, sample_rate, link.baud, afsk, 0.9 * occupied_hz(link) / 2 / link.baud)
    return PskDemodulator(source, sample_rate, link.baud, _PSK_ORDERS[link.modulation], link.rolloff)


def make_modulator(link: Link, sample_rate: float, *, audio: bool) -> Modulator:
    period = sample_rate / link.baud
    if link.modulation == "fsk":
        if link.deviation_hz is None and not audio:
            raise GsdError(f"to transmit FSK the link needs deviation_hz ({link.baud / 4:g} makes it MSK)")
        return FskModulator(period, 2 * (link.deviation_hz or 0) / link.baud, link.bt, audio=audio)
    if link.mark_hz and link.space_hz:
        deviation = None if audio else (link.deviation_hz or AFSK_DEVIATION_HZ) / sample_rate
        return AfskModulator(period, link.mark_hz / sample_rate, link.space_hz / sample_rate, deviation)
    fits_voice_band = occupied_hz(link) / 2 < _SSB_CARRIER_HZ
    subcarrier = min(_SSB_CARRIER_HZ / sample_rate, 0.25) if fits_voice_band else 0.25
    return PskModulator(period, _PSK_ORDERS[link.modulation], link.rolloff, subcarrier if audio else None)
