from tests.station.process import fake_radio

__all__ = ["fake_radio"]
