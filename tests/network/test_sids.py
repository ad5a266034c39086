"""Forwarding, to a mock on loopback. Nothing here may ever name a real database."""

import asyncio
from types import SimpleNamespace

import pytest
from aiohttp import web

from gsd.archive.database import ArchiveError
from gsd.archive.store import Archive
from gsd.core.daemon import reload
from gsd.errors import GsdError
from gsd.link.origin import Origin
from gsd.runtime import retry
from gsd.runtime.alarms import Alarms
from tests.network.support import HEADER, record
from tests.station.bench import CONFIG, config, running, signal, until

REAL_RADIO = CONFIG.replace('kind = "simulated"', 'kind = "soapy"\ndevice = "driver=none"')  # never opened


class Database:
    def __init__(self):
        self.forms, self.statuses, self.url = [], [], ""  # the statuses to answer with, before 201
        self.may_answer = asyncio.Event()
        self.may_answer.set()

    async def take(self, request):
        self.forms.append(dict(await request.post()))
        await self.may_answer.wait()
        status = self.statuses.pop(0) if self.statuses else 201
        if status is None:
            request.transport.abort()
        return web.Response(status=status or 500, text='"no\x1b[2J"', headers={"Location": self.url})

    def config(self, data_dir, text=REAL_RADIO, **keys):
        station = {"latitude": 64.86, "longitude": -0.00001, "data_dir": data_dir}
        return config(text, station=station, channel={"norad_id": 99999}, sids={"url": self.url} | keys)

    def got(self, *payloads):
        return [form["frame"] for form in self.forms] == [
            record(p).frame.data.hex().upper() for p in payloads
        ]


@pytest.fixture
async def database():
    mock, app = Database(), web.Application()
    app.router.add_post("/api/telemetry/", mock.take)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    mock.url = f"http://127.0.0.1:{runner.addresses[0][1]}/api/telemetry/"
    yield mock
    await runner.cleanup()


def store(data_dir, *records):
    with Archive(data_dir) as archive:
        return [archive.add_frame(each) for each in records]


async def forwarded(bench, frame_id):
    await until(lambda: bench.station.archive_writer.archive.cursor("sids") == frame_id)


async def test_only_good_frames_off_the_air_are_forwarded_and_only_once(database, tmp_path):
    store(
        tmp_path,
        record(b"old", 1_700_000_000.25),
        record(b"simulated", origin=Origin.SIMULATED),
        record(b"replayed", origin=Origin.REPLAYED),
        record(b"damaged", frame={"valid": False}),
        record(b"damaged within", frame={"failed": "csp_crc"}),
        record(b"of an unknown satellite", norad_id=None),
    )
    for frame_id, payload in ((7, b"live"), (8, b"after a restart")):
        async with running(database.config(tmp_path)) as bench:
            bench.radio.play(signal(HEADER + payload))
            await forwarded(bench, frame_id)
    assert database.got(b"old", b"live", b"after a restart")
    assert database.forms[0].pop("version").startswith("gsd ")
    assert database.forms[0] == {
        "noradID": "1",
        "source": "GROUND",
        "timestamp": "2023-11-14T22:13:20.250Z",
        "frame": record(b"old").frame.data.hex().upper(),
        "locator": "longLat",
        "latitude": "64.86000N",
        "longitude": "0.00001W",
    }


async def test_a_simulated_station_forwards_nothing_that_it_hears(database, tmp_path):
    async with running(database.config(tmp_path, CONFIG)) as bench:
        bench.radio.play(signal(HEADER + b"simulated"))
        await until(lambda: bench.heard)
        await forwarded(bench, bench.station.archive_writer.archive.add_frame(record(b"real")))
    assert database.got(b"real")


async def test_each_pause_is_longer_than_the_last_up_to_a_limit(monkeypatch):
    pauses_s, alarms = [], Alarms()

    async def pause(duration_s):
        assert alarms.active == {"sids": "it is down"}
        pauses_s.append(duration_s)

    async def attempt():
        if len(pauses_s) < 6:
            raise GsdError("it is down")

    monkeypatch.setattr(retry, "FIRST_PAUSE_S", 1)
    monkeypatch.setattr(retry, "asyncio", SimpleNamespace(sleep=pause))
    await retry.Retrier(alarms, "sids", longest_pause_s=10).run(attempt)
    assert all(most / 2 <= s <= most for s, most in zip(pauses_s, (1, 2, 4, 8, 10, 10), strict=True))
    assert not alarms.active


async def test_a_failure_is_tried_again_and_a_refusal_is_recorded(database, tmp_path):
    database.statuses = [503, None, 302, 404, 429, 201, 400]
    store(tmp_path, record(b"1"), record(b"2"), record(b"3"))
    async with running(database.config(tmp_path)) as bench:
        await forwarded(bench, 3)
        await until(lambda: not bench.station.alarms.active)
        assert bench.station.archive_writer.archive.refusals("sids") == {2: 'HTTP 400 "no\\x1b[2J"'}
        assert bench.station.status().drops["sids_refused_frames"] == 1
    assert database.got(*[b"1"] * 6, b"2", b"3")


async def test_no_alarm_quotes_a_key_in_the_url(database, tmp_path, monkeypatch):
    database.statuses, reasons = [None, 401, 500], []
    monkeypatch.setattr(Alarms, "raise_", lambda _, part, reason: reasons.append(reason))
    store(tmp_path, record(b"1"))
    async with running(database.config(tmp_path, url=f"{database.url}?key=secret")) as bench:
        await forwarded(bench, 1)
    assert "the database answers HTTP 401: check url in [sids]" in reasons
    assert "secret" not in str(reasons)


async def test_a_confirmed_frame_is_not_sent_again_while_the_disk_fails(database, tmp_path, monkeypatch):
    failures, mark = [ArchiveError("the disk is full")] * 3, Archive.mark_forwarded

    def mark_or_fail(*arguments, **options):
        if failures:
            raise failures.pop()
        mark(*arguments, **options)

    monkeypatch.setattr(Archive, "mark_forwarded", mark_or_fail)
    store(tmp_path, record(b"1"), record(b"2"))
    async with running(database.config(tmp_path)) as bench:
        await forwarded(bench, 2)
    assert database.got(b"1", b"2")


async def test_a_reload_turns_it_on_and_a_stop_waits_for_the_answer(database, tmp_path):
    store(tmp_path, record(b"1"), record(b"2"))
    database.may_answer.clear()
    async with running(database.config(tmp_path, url=None)) as bench:
        assert not database.forms
        assert await reload(bench.station, bench.services, lambda: database.config(tmp_path))
        await until(lambda: database.forms)
        forwarder = next(each for each in bench.services if type(each).__name__ == "SidsForwarder")
        bench.stop.set()
        await until(lambda: forwarder.unbroken._waiters)
        database.may_answer.set()
    with Archive(tmp_path) as archive:
        assert archive.cursor("sids") == 1
    assert database.got(b"1")
