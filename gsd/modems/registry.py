"""The table of modems. To add one, write a module with a `ModemSettings` and give it a line here."""

from pkgutil import resolve_name

from gsd.modems.settings import ModemSettings

_TABLE = (
    "gsd.modems.fsk:FskSettings",
    "gsd.modems.afsk:AfskSettings",
    "gsd.modems.psk:BpskSettings",
    "gsd.modems.psk:QpskSettings",
    "gsd.modems.psk:Psk8Settings",
    "gsd.modems.dbpsk:DbpskSettings",
    "gsd.modems.dbpsk:DbpskManchesterSettings",
    "gsd.modems.dbpsk:BpskManchesterSettings",
)

MODEMS: dict[str, type[ModemSettings]] = {each.name: each for each in map(resolve_name, _TABLE)}
