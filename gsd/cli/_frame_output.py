"""Where `gsd decode` sends frames: standard output, and the files that its options ask for."""

import json
import sys
import wave
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from gsd.arrays import Audio
from gsd.cli._files import create_output
from gsd.errors import GsdError
from gsd.link.frame import Frame
from gsd.link.model import Link
from gsd.link.summary import summarize
from gsd.modems.voice import VOICE_RATE
from gsd.protocols.kiss import KissCommand, KissFrame
from gsd.recordings import pcap
from gsd.recordings.opening import looks_like_a_recording
from gsd.recordings.pcm import RAW_FORMATS


@dataclass
class FrameOutput:
    channel: str
    as_json: bool
    kiss_file: BinaryIO | None = None
    pcap_file: BinaryIO | None = None
    voice_file: wave.Wave_write | None = None
    good: int = 0
    damaged: int = 0
    combined: int = 0

    def open_files(
        self,
        cleanup: ExitStack,
        in_use: list[Path | None],
        link: Link,
        kiss_path: Path | None,
        pcap_path: Path | None,
        voice_path: Path | None,
    ) -> None:
        if kiss_path:
            self.kiss_file = cleanup.enter_context(_create_frame_file(kiss_path, in_use))
        if pcap_path:
            self.pcap_file = cleanup.enter_context(_create_frame_file(pcap_path, [*in_use, kiss_path]))
            self.pcap_file.write(pcap.file_header(ax25=link.is_ax25))
        if voice_path:
            voice_file = cleanup.enter_context(create_output(voice_path, [*in_use, kiss_path, pcap_path]))
            self.voice_file = cleanup.enter_context(wave.Wave_write(voice_file))
            self.voice_file.setparams((1, 2, VOICE_RATE, 0, "NONE", ""))

    def add(self, frames: list[tuple[Frame, datetime | None]]) -> None:
        for frame, time in frames:
            print(self._line(frame, time))
            self.good += frame.valid
            self.damaged += not frame.valid
            self.combined += bool(frame.combined_from)
            if frame.valid and self.kiss_file:
                self.kiss_file.write(KissFrame(0, KissCommand.DATA, frame.data).to_bytes())
            if frame.valid and self.pcap_file:
                self.pcap_file.write(
                    pcap.record(frame.data, time.timestamp() if time else max(frame.offset_s, 0))
                )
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
        return f"{frames}{damaged}{voice}"


def _create_frame_file(path: Path, in_use: list[Path | None]) -> BinaryIO:
    # `--kiss a.wav b.wav` is an easy slip, and must not cost a recording.
    if looks_like_a_recording(path):
        raise GsdError(f"{path} is named like a recording: give --kiss or --pcap a file of its own")
    if str(path) == "-":
        raise GsdError("standard output is taken: give --kiss or --pcap a file or a named pipe")
    return create_output(path, in_use)
