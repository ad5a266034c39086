"""Mission packets in the archive. Only frames are stored, so today's definitions read all of the past."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gsd.archive.records import FrameRecord, Selection
from gsd.archive.store import Archive
from gsd.errors import GsdError
from gsd.protocols.mission import OTHER_SENDER, PacketDefinition, PacketMatcher, ReceivedPacket
from gsd.settings import suggest

RECENT_FRAMES = 5000  # of a channel: how far back its latest values are sought


def find_definitions(matchers: Mapping[str, PacketMatcher], name: str) -> dict[str, PacketDefinition]:
    """The packet of this name, by each channel that defines it."""
    if found := {channel: packet for channel, each in matchers.items() if (packet := each.named(name))}:
        return found
    names = dict.fromkeys(packet.name for each in matchers.values() for packet in each.packets)
    remedy = suggest(name[:64], names) if names else "define it in [[channels.packets]]"
    raise GsdError(f"there is no packet {name[:64]!r}: {remedy}")


def read_packets(
    archive: Archive,
    matchers: Mapping[str, PacketMatcher],
    selection: Selection,
    *,
    newest_first: bool = False,
    most_frames: int | None = None,
) -> Iterator[tuple[FrameRecord, ReceivedPacket | None]]:
    """Each frame of the channels in `matchers`, with its packet if it holds one.

    Frames that were refused for their sender are judged again, so a corrected `senders` corrects history too.
    """
    selection = replace(selection, channels=tuple(matchers), with_damaged=True)
    for record in archive.frames(selection, newest_first=newest_first, limit=most_frames):
        is_whole = record.frame.valid or record.frame.failed == OTHER_SENDER
        yield record, matchers[record.channel].match(record.frame) if is_whole else None


def recent_packets(
    archive: Archive, channel: str, matcher: PacketMatcher
) -> Iterator[tuple[FrameRecord, ReceivedPacket]]:
    """The last to arrive comes first."""
    most_frames = RECENT_FRAMES if matcher.packets else 0
    found = read_packets(archive, {channel: matcher}, Selection(), newest_first=True, most_frames=most_frames)
    return ((record, packet) for record, packet in found if packet)
