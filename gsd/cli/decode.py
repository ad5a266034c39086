"""`gsd decode`: a recording through the daemon's own receiver."""

import functools
import json
import sys
import wave
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from gsd.arrays import Audio, Samples
from gsd.cli._files import LINK_HELP, HmacKeyOption, XteaKeyOption, create_output, read_keys
from gsd.cli._outside import OutsideHint
from gsd.cli._progress import Progress
from gsd.cli._recording import (
    FormatOption,
    RecordingArgument,
    SampleRateOption,
    StereoOption,
    choose_offset_hz,
)
from gsd.errors import GsdError
from gsd.link.bandwidth import links_that_fit
from gsd.link.frame import Frame
from gsd.link.group_receiver import AnyReceiver, make_receiver
from gsd.link.loader import find_link, load_links
from gsd.link.summary import summarize
from gsd.modems.voice import VOICE_RATE
from gsd.protocols.csp import NO_KEYS
from gsd.protocols.kiss import KissCommand, KissFrame
from gsd.recordings import Recording, open_recording, pcap
from gsd.recordings.opening import looks_like_a_recording
from gsd.recordings.pcm import RAW_FORMATS


def command(
    file: RecordingArgument,
    link_name: Annotated[
        str | None,
        typer.Option(
            "--link", "-l", metavar="LINK", help=f"{LINK_HELP} Without it, gsd identifies the link."
        ),
    ] = None,
    sample_rate: SampleRateOption = None,
    offset: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The channel's nominal frequency minus the recording's centre."),
    ] = None,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The nominal frequency itself, if the file states its centre."),
    ] = None,
    search: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            help="How far to each side a carrier is sought in I/Q: 1e3 to 100e3, by default 15e3.",
        ),
    ] = None,
    raw_format: FormatOption = None,
    stereo: StereoOption = None,
    start_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the recording began, as 2024-01-31T12:00:00Z.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a frame.")] = False,
    kiss_path: Annotated[
        Path | None, typer.Option("--kiss", metavar="FILE", help="Also write good frames as KISS.")
    ] = None,
    pcap_path: Annotated[
        Path | None, typer.Option("--pcap", metavar="FILE", help="Also write good frames for Wireshark.")
    ] = None,
    voice_path: Annotated[
        Path | None, typer.Option("--voice", metavar="FILE", help="Write a beacon's voice as a WAV file.")
    ] = None,
    keep_damaged: Annotated[
        bool, typer.Option("--keep-damaged", help="Print frames that fail their check too, marked as such.")
    ] = False,
    repair: Annotated[
        bool,
        typer.Option("--repair", help="Repair frames with only a 16-bit FCS too, risking a wrong one."),
    ] = False,
    hmac_key_file: HmacKeyOption = None,
    xtea_key_file: XteaKeyOption = None,
) -> None:
    """Print the frames in a recording: I/Q, FM audio or SSB audio.

    \b
    gsd decode pass.wav
    gsd decode pass.wav --link ccp
    gsd decode pass.cu8 --link ccp --sample-rate 240e3 --offset 25e3 --json
    """
    link_path = None if link_name is None else find_link(link_name)
    link = None if link_name is None else load_links(link_name)
    if link is None and (voice_path or hmac_key_file or xtea_key_file):
        raise GsdError("gsd cannot identify a link's voice or its CSP keys: give --link")
    keys = read_keys(link, hmac_key_file, xtea_key_file) if link else NO_KEYS
    start = None if start_time is None else _parse_time(start_time)
    if voice_path and link and not link.subcarrier_hz:
        raise GsdError("this link carries no voice: --voice is for one like cougsat-beacon")
    if voice_path and voice_path.suffix.lower() != ".wav":
        raise GsdError(f"the voice is a WAV file, so --voice must end in .wav, unlike {voice_path}")
    with ExitStack() as cleanup:
        open_it = functools.partial(
            open_recording, file, sample_rate, raw_format=raw_format, stereo=stereo, start_time=start
        )
        recording = cleanup.enter_context(open_it())
        offset_hz = choose_offset_hz(recording, offset, frequency)
        if link is None:
            from gsd.cli._identifying import maybe_link_to_decode

            near_hz = None if offset is None and frequency is None else offset_hz
            if not (found := maybe_link_to_decode(recording, open_it, cleanup, near_hz, search)):
                return
            link, recording, offset_hz = found
        report = _Report(recording, channel=link_path.stem if link_path else "identified", as_json=as_json)
        link, warning = links_that_fit(link, recording.sample_rate, audio=recording.audio)
        if warning:
            print(f"gsd: {warning}", file=sys.stderr)
        receiver = make_receiver(
            link,
            recording.sample_rate,
            audio=recording.audio,
            offset_hz=offset_hz,
            search_hz=search,
            keys=keys,
            keep_damaged=keep_damaged,
            repair_fcs=repair,
            on_voice=report.add_voice if voice_path else None,
        )
        in_use = [*recording.files, link_path, hmac_key_file, xtea_key_file]
        if kiss_path:
            report.kiss_file = cleanup.enter_context(_create_frame_file(kiss_path, in_use))
        if pcap_path:
            report.pcap_file = cleanup.enter_context(_create_frame_file(pcap_path, [*in_use, kiss_path]))
            report.pcap_file.write(pcap.file_header(ax25=link.is_ax25))
        if voice_path:
            voice_file = cleanup.enter_context(create_output(voice_path, [*in_use, kiss_path, pcap_path]))
            report.voice_file = cleanup.enter_context(wave.open(voice_file, "wb"))
            report.voice_file.setparams((1, 2, VOICE_RATE, 0, "NONE", ""))
        outside = OutsideHint(link, recording, open_it, offset_hz, search)
        _decode(recording, receiver, report, outside, label="standard input" if file == "-" else file)


@dataclass
class _Report:
    """Sends frames wherever the options ask."""

    recording: Recording
    channel: str
    as_json: bool
    kiss_file: BinaryIO | None = None
    pcap_file: BinaryIO | None = None
    voice_file: wave.Wave_write | None = None
    good: int = 0
    damaged: int = 0

    def add(self, frames: list[Frame]) -> None:
        for frame in frames:
            time = self.recording.time_at(frame.offset_s)
            print(self._line(frame, time))
            self.good += frame.valid
            self.damaged += not frame.valid
            if frame.valid and self.kiss_file:
                self.kiss_file.write(KissFrame(0, KissCommand.DATA, frame.data).to_bytes())
            if frame.valid and self.pcap_file:
                self.pcap_file.write(pcap.record(frame.data, time.timestamp() if time else frame.offset_s))
        # Whoever reads may be following a live signal.
        for file in (sys.stdout, self.kiss_file, self.pcap_file):
            if file:
                file.flush()

    def add_voice(self, voice: Audio) -> None:
        assert self.voice_file
        self.voice_file.writeframesraw(RAW_FORMATS["s16"].pack(voice))

    def _line(self, frame: Frame, time: datetime | None) -> str:
        stamp = time.isoformat(timespec="milliseconds").replace("+00:00", "Z") if time else None
        if self.as_json:
            return json.dumps(
                frame.as_json() | ({"time": stamp} if stamp else {}) | {"channel": self.channel}
            )
        return f"{stamp or f'{frame.offset_s:8.3f} s'}  {summarize(frame)}"

    def tally(self) -> str:
        frames = f"{self.good or 'No'} frame{'s' * (self.good != 1)}"
        damaged = f" (and {self.damaged} damaged)" if self.damaged else ""
        voice = f" and {self.voice_file.tell() / VOICE_RATE:.1f} s of voice" if self.voice_file else ""
        return f"{frames}{damaged}{voice} in {self.recording.samples_read / self.recording.sample_rate:.1f} s"


def _decode(
    recording: Recording, receiver: AnyReceiver, report: _Report, outside: OutsideHint, label: str
) -> None:
    progress = Progress()
    try:
        for frames in _receive(
            recording, receiver, lambda block: None if report.good else outside.feed(block)
        ):
            if frames or recording.notes:
                progress.clear()
            report.add(frames)
            while recording.notes:
                print(f"gsd: {label}: {recording.notes.pop(0)}", file=sys.stderr)
            progress.show(recording.fraction_read, report.tally())
    finally:
        progress.clear()
    print(
        f"{report.tally()} of {recording.description} at {recording.sample_rate:.10g} S/s.", file=sys.stderr
    )
    if not report.good:
        hint = (
            outside.maybe_text() or receiver.diagnosis() if recording.samples_read else "It holds no samples."
        )
        print(hint, file=sys.stderr)
        if recording.stereo_is_a_guess:
            print("If its two channels were taken wrongly, give --stereo iq, left or right.", file=sys.stderr)


def _receive(
    recording: Recording, receiver: AnyReceiver, tap: Callable[[Samples], None]
) -> Iterator[list[Frame]]:
    if recording.samples_read:  # of a pipe, while its link was being identified
        yield receiver.skip(recording.samples_read)
    for block in recording.blocks():
        yield receiver.feed(block)
        tap(block)
    yield receiver.flush()


def _parse_time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise GsdError(f"--start-time {text!r} is not a time: write it as 2024-01-31T12:00:00Z") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _create_frame_file(path: Path, in_use: list[Path | None]) -> BinaryIO:
    # `--kiss a.wav b.wav` is an easy slip, and must not cost a recording.
    if looks_like_a_recording(path):
        raise GsdError(f"{path} is named like a recording: give --kiss or --pcap a file of its own")
    if str(path) == "-":
        raise GsdError("standard output is taken: give --kiss or --pcap a file or a named pipe")
    return create_output(path, in_use)
