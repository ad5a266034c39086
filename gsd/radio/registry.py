"""Every kind of radio. A new one is a module with a `Radio` and its `RadioSettings`, and a line here."""

from typing import Annotated

from pydantic import Field

from gsd.radio.audio import AudioSettings
from gsd.radio.file import FileSettings
from gsd.radio.simulated import SimulatedSettings
from gsd.radio.soapy import SoapySettings

AnyRadioSettings = Annotated[
    SoapySettings | FileSettings | AudioSettings | SimulatedSettings, Field(discriminator="kind")
]
