"""The `[backup]` table."""

from pydantic import Field

from gsd.settings import ConfigPath, Settings


class BackupSettings(Settings):
    folder: ConfigPath
    every_hours: float = Field(default=24, gt=0, le=24 * 366)
    keep: int = Field(default=7, ge=1, le=10_000)
