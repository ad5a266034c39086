"""The console's trends, on an archive of format 1 with 2 million frames over a year.

The real daemon upgrades and summarises it. Set GSD_SCREENSHOT to a file's name to keep a picture of the view.
"""

import asyncio
import json
import os
import tempfile
import time
import urllib.request
from pathlib import Path

from playwright.async_api import expect

from tests.station.process import daemon
from tests.tracking.launch import OURS
from tests.web.failing_station import FailingStation
from tests.web.support import browser_page

_CONFIG = f"""
[radio]
kind = "simulated"
[[channels]]
name = "ccp"
link = "ccp"
frequency_hz = 437_250_000
norad_id = {OURS}
[web]
listen = ["127.0.0.1:0"]
"""


def run(scale: float) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frames = FailingStation(round(365 * scale), frames_a_second=1.8, origin="simulated").write(
            folder / "data"
        )
        os.sync()  # or the daemon's first writes would wait behind all of this
        with daemon(folder, _CONFIG) as station:
            url = "http://{}:{}".format(*station.address("web"))

            def ask() -> tuple[dict, float]:
                started_s = time.monotonic()
                with urllib.request.urlopen(f"{url}/api/v1/trends?channel=ccp") as answer:
                    return json.load(answer), time.monotonic() - started_s

            started_s, waits_s, answer = time.monotonic(), [], {"waiting": 1}
            while answer["waiting"]:
                time.sleep(2)
                answer, wait_s = ask()
                waits_s.append(wait_s)
            assert sum(each["frames"] for each in answer["passes"]) == frames
            print(f"{frames} frames in {len(answer['passes'])} passes, at a load of {os.getloadavg()[0]:.1f}")
            print(f"the summaries: {time.monotonic() - started_s:.0f} s; meanwhile: {max(waits_s):.2f} s")
            print(f"an answer: {max(ask()[1] for _ in range(5)):.2f} s, the slowest of 5")
            asyncio.run(_open_view(url))


async def _open_view(url: str) -> None:
    timed = """() => new Promise((resolve) => {
        const started = performance.now();
        document.getElementById("show-trends").click();
        const done = () => resolve(performance.now() - started);
        const painted = () => requestAnimationFrame(() => setTimeout(done));
        new MutationObserver(painted).observe(document.getElementById("trends-note"), { childList: true });
    })"""
    async with browser_page() as page:
        await page.goto(url)
        await expect(page.locator("#show-trends")).to_be_visible()
        waits_s = []
        for _ in range(5):
            await page.keyboard.press("Escape")
            waits_s.append(await page.evaluate(timed) / 1000)
        print(f"from the click to the picture, in Chromium: {', '.join(f'{each:.2f}' for each in waits_s)} s")
        if path := os.environ.get("GSD_SCREENSHOT"):
            await page.screenshot(path=path)
