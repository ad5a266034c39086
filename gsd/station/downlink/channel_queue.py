"""The bounded queue from the shared stage to one channel's thread."""

import queue

from gsd.radio.base import BLOCK_S, Radio
from gsd.station.downlink.shared_stage import SharedBlock

_QUEUE_S = 4.0
_QUEUE_BYTES = 128 << 20
_BYTES_PER_SAMPLE = 12  # of a transform, with its overlap


def queue_depth(radio: Radio) -> int:
    return round(min(_QUEUE_S / BLOCK_S, _QUEUE_BYTES / (_BYTES_PER_SAMPLE * radio.block_samples)))


class ChannelQueue:
    """Gathers blocks into batches, so that the thread is woken only when it has work.

    A receiver works in blocks of its own, several times as long as the radio's. Its thread sets `due` to
    the position at which the next one is complete. While the thread is behind, so is `due`, and then each
    batch is one block. A batch is either one gap or a run of blocks without a break.
    """

    def __init__(self, radio: Radio) -> None:
        self.due = 0.0
        self.batches: queue.Queue[list[SharedBlock] | None] = queue.Queue(queue_depth(radio))
        self._gathered: list[SharedBlock] = []
        self._is_in_gap = False

    @property
    def backlog_s(self) -> float:
        return self.batches.qsize() * BLOCK_S

    def put(self, block: SharedBlock, *, wait: bool) -> int:
        """Returns how many blocks were dropped for want of room."""
        is_gap, dropped = block.content is None, 0
        is_change, self._is_in_gap = is_gap != self._is_in_gap, is_gap
        if self._gathered and (is_change or (not is_gap and block.start != self._gathered[-1].stop)):
            dropped = self.hand_over(wait=wait)
        self._gathered.append(block)
        if is_change or block.stop >= self.due:
            dropped += self.hand_over(wait=wait)
        return dropped

    def hand_over(self, *, wait: bool) -> int:
        """Queues what has been gathered, due or not."""
        batch, self._gathered = self._gathered, []
        try:
            if batch:
                self.batches.put(batch, block=wait)
        except queue.Full:
            return len(batch)
        return 0

    def close(self) -> None:
        """Ends the thread after what it has been given. Blocks while the queue is full."""
        self.hand_over(wait=True)
        self.batches.put(None)
