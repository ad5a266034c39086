import pytest

from gsd.notify import alarm_notices, destination, service
from tests.notify.support import running_webhook


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(service, "TICK_S", 0.01)
    monkeypatch.setattr(service, "LAST_MESSAGE_S", 60)
    monkeypatch.setattr(destination, "GATHER_S", 0.05)
    monkeypatch.setattr(destination, "FIRST_PAUSE_S", 0.05)
    monkeypatch.setattr(alarm_notices, "SETTLE_S", 0.05)
    monkeypatch.setattr(alarm_notices, "START_SETTLE_S", 0.05)


@pytest.fixture
async def hook():
    async with running_webhook() as running:
        yield running
