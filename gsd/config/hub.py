"""A hub's config file: a station's, with `[hub]` in the place of `[radio]`."""

from typing import Any, Self

from pydantic import model_validator

from gsd.config.network import HubSettings
from gsd.config.station import Config, CoreConfig
from gsd.errors import GsdError


class HubConfig(CoreConfig):
    hub: HubSettings

    def check_reload(self, new: Self) -> None:
        if new.hub.rehearsal != self.hub.rehearsal:
            raise GsdError("rehearsal in [hub] can change only with a restart")
        super().check_reload(new)

    @model_validator(mode="before")
    @classmethod
    def _is_not_a_station(cls, tables: Any) -> Any:
        if "radio" in tables:
            raise ValueError("a hub has no [radio]: start a station with `gsd run`")
        for name in Config.model_fields.keys() - CoreConfig.model_fields.keys():
            if name in tables:
                raise ValueError(f"[{name}] is for each station, and not for a hub: remove it")
        return tables
