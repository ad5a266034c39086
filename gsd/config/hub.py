"""A hub's config file: a station's, with `[hub]` in the place of `[radio]`."""

from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, model_validator

from gsd.config.network import HubSettings
from gsd.config.station import Config, CoreConfig, load_config
from gsd.errors import GsdError
from gsd.settings import load_toml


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


class _Either(BaseModel):
    hub: Any = None


def load_hub_config(path: str | Path) -> HubConfig:
    config = load_toml(path, HubConfig)
    # Each has an archive of its own. A station beside the hub would forward others' frames as its own, and
    # `gsd replay` would one day hand COSMOS a rehearsal's frames as real ones.
    folder = config.station.data_dir / ("rehearsal" if config.hub.rehearsal else "hub")
    station = config.station.model_copy(update={"data_dir": folder})
    return config.model_copy(update={"station": station})


def load_any_config(path: str | Path) -> Config | HubConfig:
    return load_config(path) if load_toml(path, _Either).hub is None else load_hub_config(path)
