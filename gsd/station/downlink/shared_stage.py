"""The work on a radio's samples that is done once for all channels: pulse blanking, and the transform."""

from dataclasses import dataclass

from gsd.arrays import Samples
from gsd.core.samples import TimedBlock
from gsd.dsp.channelizer import Channelizer, Transform
from gsd.dsp.pulse_blanker import PulseBlanker

_PULSE_WINDOW_S = 2.0


@dataclass(frozen=True)
class SharedBlock:
    """The radio's samples from `start` to `stop`, or their transform. Without `content`, it marks a gap."""

    content: Samples | Transform | None
    start: int
    stop: int
    epoch_s: float  # the monotonic time of sample 0
    time_s: float  # the Unix time of sample `start`
    center_hz: float

    def as_gap(self) -> "SharedBlock":
        return SharedBlock(None, self.stop, self.stop, self.epoch_s, self.time_s, self.center_hz)


@dataclass(frozen=True)
class StageOutput:
    """The same stream in both of its forms."""

    samples: list[SharedBlock]
    transforms: list[SharedBlock]


class SharedStage:
    """It holds some milliseconds back, but never across a gap."""

    def __init__(self, sample_rate: float, *, audio: bool) -> None:
        self.sample_rate, self.audio = sample_rate, audio
        self._blanker: PulseBlanker | None = None
        self._channelizer: Channelizer | None = None
        self._baud = 0.0
        self.pulse_rates = 0.0, 0.0  # pulses a second, and their share of the time, in the last whole window
        self._window_samples = 0
        self._totals_before = 0, 0  # the blanker's, when this window began
        self._latest: TimedBlock | None = None  # None in a gap
        self._blanked_until = self._transformed_until = 0

    def process(self, block: TimedBlock, baud: float, *, transform: bool) -> StageOutput:
        """`baud` is the fastest channel's. It and `transform` may change without a break in the samples."""
        output, latest = StageOutput([], []), self._latest
        if latest and not (len(block.samples) and block.start == latest.start + len(latest.samples)):
            self._end_stream(output)
        if not len(block.samples):
            gap = SharedBlock(None, block.start, block.start, block.epoch_s, block.time_s, block.center_hz)
            return StageOutput([*output.samples, gap], [*output.transforms, gap])
        if self._latest is None:
            self._blanked_until = self._transformed_until = block.start
        self._latest = block
        if transform != (self._channelizer is not None):
            self._channelizer = Channelizer(self.sample_rate) if transform else None
            self._transformed_until = self._blanked_until
        if baud != self._baud and not self.audio:
            if self._blanker:
                self._add_samples(self._blanker.flush(), output)
            self._blanker, self._baud = PulseBlanker(self.sample_rate, baud), baud
            self._window_samples, self._totals_before = 0, (0, 0)
        self._add_samples(self._blanker.feed(block.samples) if self._blanker else block.samples, output)
        self._count_pulses(len(block.samples))
        return output

    def _count_pulses(self, new_samples: int) -> None:
        self._window_samples += new_samples
        if self._blanker and (count := self._window_samples) >= _PULSE_WINDOW_S * self.sample_rate:
            totals = self._blanker.pulses, self._blanker.pulse_samples
            pulses, samples = (now - then for now, then in zip(totals, self._totals_before, strict=True))
            self.pulse_rates = round(pulses * self.sample_rate / count, 1), min(samples / count, 1.0)
            self._window_samples, self._totals_before = 0, totals

    def _end_stream(self, output: StageOutput) -> None:
        if self._blanker:
            self._add_samples(self._blanker.flush(), output)
        if self._channelizer:
            self._add_transforms(self._channelizer.flush(), output)
        self._latest = None

    def _add_samples(self, samples: Samples, output: StageOutput) -> None:
        if len(samples):
            output.samples.append(self._place(samples, self._blanked_until, len(samples)))
            self._blanked_until += len(samples)
        if self._channelizer:
            self._add_transforms(self._channelizer.feed(samples), output)

    def _add_transforms(self, transforms: list[Transform], output: StageOutput) -> None:
        for transform in transforms:
            output.transforms.append(self._place(transform, self._transformed_until, transform.count))
            self._transformed_until += transform.count

    def _place(self, content: Samples | Transform, start: int, count: int) -> SharedBlock:
        latest = self._latest
        assert latest
        time_s = latest.time_s + (start - latest.start) / self.sample_rate
        return SharedBlock(content, start, start + count, latest.epoch_s, time_s, latest.center_hz)
