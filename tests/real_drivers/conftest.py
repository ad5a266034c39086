import functools

import pytest

from tests.real_drivers import stub_radio
from tests.station.process import fake_radio

__all__ = ["fake_radio"]


@pytest.fixture
def plug_in(tmp_path, tmp_path_factory):
    """Makes the `StubRadio` of a model."""
    return functools.partial(stub_radio, folder=tmp_path, base=tmp_path_factory.getbasetemp())
