"""The table of framings. To add one, write a module with a `FramingSettings` and give it a line here."""

from pkgutil import resolve_name

from gsd.framing.settings import FramingSettings

_TABLE = (
    "gsd.framing.hdlc:Ax25Settings",
    "gsd.framing.hdlc:Ax25G3ruhSettings",
    "gsd.framing.asm_golay:Ax100AsmSettings",
    "gsd.framing.ax100_rs:Ax100RsSettings",
    "gsd.framing.asm_golay:U482cSettings",
    "gsd.framing.ccsds:CcsdsSettings",
    "gsd.framing.cougsat:CougSatSettings",
    "gsd.framing.usp:UspSettings",
    "gsd.framing.packet:PacketSettings",
    "gsd.framing.hades:HadesRSettings",
    "gsd.framing.hades:HadesDSettings",
    "gsd.framing.sanosat:SanoSatSettings",
    "gsd.framing.qubik:QubikSettings",
    "gsd.framing.ua01:Ua01Settings",
    "gsd.framing.astrocast:AstrocastNrziSettings",
    "gsd.framing.astrocast:AstrocastNrzSettings",
    "gsd.framing.ao40:Ao40Settings",
    "gsd.framing.fx25:Fx25Settings",
    "gsd.framing.fx25:Fx25G3ruhSettings",
    "gsd.framing.il2p:Il2pSettings",
    "gsd.framing.ngham:NghamSettings",
    "gsd.framing.mobitex:MobitexSettings",
    "gsd.framing.repeat_accumulate:RepeatAccumulateSettings",
)

FRAMINGS: dict[str, type[FramingSettings]] = {each.name: each for each in map(resolve_name, _TABLE)}
