"""The console's `command` and `commands`."""

import shlex
from collections.abc import Iterator

from gsd.core.channel import Channel
from gsd.core.command_builder import NamedCommand, build_command
from gsd.core.core import Core
from gsd.errors import GsdError

_CONFIRM = "confirm"


def parse_command(core: Core, channel: Channel, text: str) -> NamedCommand:
    """From `NAME FIELD=VALUE ...`, which for a hazardous command must end with `confirm`."""
    try:
        name, *words = shlex.split(text)
    except ValueError:
        raise GsdError(
            "write `command NAME FIELD=VALUE`, with any quotes in pairs; `commands` lists them"
        ) from None
    is_confirmed = words[-1:] == [_CONFIRM]
    values: dict[str, str] = {}
    for word in words[: len(words) - is_confirmed]:
        field, equals, value = word.partition("=")
        if not equals or field in values:
            raise GsdError(f"{word[:40]!r}: give each field once, as FIELD=VALUE")
        values[field] = value
    named = build_command(core.config.station, channel.settings, name, values)
    if named.definition.hazard and not is_confirmed:
        warning = f"{named.label} on {channel.name} is hazardous: {named.definition.hazard.rstrip('.')}"
        raise GsdError(f"unconfirmed: {warning}. To send it, end the line with `{_CONFIRM}`")
    return named


def list_commands(channel: Channel) -> Iterator[str]:
    for definition in channel.settings.commands:
        notes = [
            "hazardous" if definition.hazard else "",
            definition.reply and f"answered by {definition.reply}",
        ]
        remark = f"({', '.join(filter(None, notes))})" if any(notes) else ""
        yield "  ".join(filter(None, [definition.name, definition.description, remark]))
        for field in definition.fields:
            if field.is_settable:
                default = "required" if field.default_text is None else f"default {field.default_text!r}"
                yield f"    {field.name}: {field.allowed}; {default}. {field.description}".rstrip(". ")
