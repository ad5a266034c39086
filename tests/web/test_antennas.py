"""The levels of two antennas, in Chromium."""

import numpy as np
from playwright.async_api import expect

from tests.station.bench import RATE, config, noise
from tests.station.process import fake_radio, soapy_config
from tests.station.test_two_antennas import BOTH, device
from tests.web.support import serving

__all__ = ["fake_radio"]


async def test_each_antenna_is_shown_only_where_there_are_two(page, fake_radio, tmp_path):
    text = soapy_config(device(fake_radio, tmp_path, [noise(RATE), np.zeros(RATE)], loop=1))
    async with serving(config(text), own_radio=True) as web:
        await page.goto(web.url)
        await expect(page.locator("#radio-readings")).to_contain_text("Noise floor")
        await expect(page.locator("#antennas")).to_be_hidden()
        assert await web.bench.reload(text.replace("[radio]", f"[radio]\n{BOTH}"))
        await expect(page.locator("#antenna-levels")).to_be_visible()
        await expect(page.locator("#antennas span")).to_contain_text(["dBFS", "rx1: no samples"])
