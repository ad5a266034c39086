"""The orbits of each satellite, from files and URLs that may fail at any time."""

import contextlib
import hashlib
import http.client
import itertools
import json
import os
import time
import urllib.error
import urllib.request
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

from gsd.errors import GsdError
from gsd.text import printable
from gsd.tracking.elements import LARGEST_FILE_BYTES, parse_orbits
from gsd.tracking.orbit import Orbit

LEAST_REFRESH_S = 2 * 3600  # CelesTrak has nothing new sooner, and blocks those who keep asking
_UNREACHED_RETRY_S = 600  # a request that never arrived bothered nobody
_SILENCE_S, _DOWNLOAD_S = 20, 120
_FUTURE_DAYS = 7  # pre-launch and predicted elements are a little ahead; more is a mistake

_ElementSets = dict[int, list[Orbit]]  # by catalogue number


class OrbitCatalog:
    """A source is a file's path, or a string that begins `http://` or `https://`.

    It is empty until `load` or `refresh`. Those two block, belong to one thread at a time and never
    raise: a source that fails keeps its last good orbits and shows in `warnings`. Any thread may read.
    """

    def __init__(
        self,
        sources: Sequence[Path | str],
        cache_dir: Path,
        *,
        refresh_s: float = 6 * 3600,
        stale_days: float = 7,
    ) -> None:
        self._sources = [
            _Url(str(source), cache_dir, max(refresh_s, LEAST_REFRESH_S))
            if is_url(source)
            else _File(Path(source))
            for source in sources
        ]
        self._stale_days = stale_days
        self._orbits: _ElementSets = {}

    def orbit(self, norad_id: int, time_s: float) -> Orbit | None:
        """The element set whose epoch is nearest to that time. Of two equally near, the one listed last."""
        candidates = reversed(self._orbits.get(norad_id, []))
        return min(candidates, key=lambda orbit: abs(orbit.epoch_s - time_s), default=None)

    def _is_awaiting_download(self) -> bool:
        """Whether a URL has never been asked."""
        return any(
            isinstance(source, _Url) and not (source.orbits or source.problem) for source in self._sources
        )

    def load(self) -> bool:
        """Reads the files that changed and the cache, but no URL. Returns whether any orbit changed."""
        for source in self._sources:
            source.load()
        orbits = _by_satellite(orbit for source in self._sources for orbit in _flatten(source.orbits))
        changed, self._orbits = orbits != self._orbits, orbits
        return changed

    def refresh(self, now_s: float) -> bool:
        """`load`, after downloading what is due. Call it as often as you like: it keeps its own pace."""
        for source in self._sources:
            if isinstance(source, _Url):
                source.load()
                source.download_if_due(now_s)
        return self.load()

    def warnings(self, norad_ids: Iterable[int], now_s: float) -> list[str]:
        """Sources that fail, and which of these satellites have no orbit or an old one."""
        warnings = [f"orbits from {each.label}: {each.problem}" for each in self._sources if each.problem]
        for norad_id in dict.fromkeys(norad_ids):
            if (orbit := self.orbit(norad_id, now_s)) is None:
                remedy = " yet: `gsd passes` or a running station downloads it" * self._is_awaiting_download()
                warnings.append(f"no orbit is known for NORAD {norad_id}{remedy}")
            elif (age_days := orbit.age_days(now_s)) > self._stale_days:
                warnings.append(f"the orbit of NORAD {norad_id} is {age_days:.0f} days old")
            elif age_days < -_FUTURE_DAYS:
                warnings.append(f"the orbit of NORAD {norad_id} is {-age_days:.0f} days ahead of the clock")
        return warnings


def is_url(source: Path | str) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def _by_satellite(orbits: Iterable[Orbit]) -> _ElementSets:
    sets: _ElementSets = {}
    for orbit in orbits:
        sets.setdefault(orbit.norad_id, []).append(orbit)
    return sets


def _flatten(sets: _ElementSets) -> Iterable[Orbit]:
    return itertools.chain.from_iterable(sets.values())


class _File:
    def __init__(self, path: Path) -> None:
        self.label, self.problem = str(path), ""
        self.orbits: _ElementSets = {}
        self._path = path
        self._version: tuple[int, ...] | None = None

    def load(self) -> None:
        try:
            status = self._path.stat()
            if (version := (status.st_ino, status.st_ctime_ns, status.st_size)) == self._version:
                return
            with self._path.open("rb") as file:
                content, self._version = file.read(LARGEST_FILE_BYTES + 1), version
            orbits, skipped = parse_orbits(content)
        except OSError as error:
            self.problem, self._version = str(error.strerror), None
            if {"http:", "https:"} & set(self._path.parts):
                self.problem = "this is a URL, so list it in urls and not in files"
        except GsdError as error:
            self.problem = str(error)
        else:
            # An operator may go back to older elements, but a half-written file must not lose a satellite.
            self.orbits = self.orbits | _by_satellite(orbits)
            self.problem = f"skipped {len(skipped)}, the first at {skipped[0]}" if skipped else ""


class _Redirections(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, req: urllib.request.Request, fp: IO[bytes], *rest: Any) -> Any:
        fp.close()  # or urllib reads the body of the redirection into memory, however long it is
        return super().redirect_request(req, fp, *rest)


class _Url:
    """The cache holds the orbits as OMM, and the time of the last request, so that a restart asks nothing."""

    def __init__(self, url: str, cache_dir: Path, refresh_s: float) -> None:
        # The rest of a URL may hold a password or a token.
        self.label = url.partition("//")[2].partition("/")[0].partition("?")[0].rpartition("@")[2]
        self.problem = ""
        self._url, self._refresh_s = url, refresh_s
        stem = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:16]
        self._orbits_path, self._request_path = cache_dir / f"{stem}.json", cache_dir / f"{stem}.request"
        self._cache = _File(self._orbits_path)
        self._asked_s = self._wait_s = 0.0
        self._is_cached = True  # False while the disk is behind what is in memory
        self.orbits: _ElementSets = {}

    def load(self) -> None:
        self._cache.load()
        self.orbits = self.orbits | self._cache.orbits if self._is_cached else self.orbits
        with contextlib.suppress(OSError, ValueError, TypeError):
            asked_s, wait_s, problem = json.loads(self._request_path.read_bytes())
            if self._is_cached:
                self._asked_s, self._wait_s, self.problem = float(asked_s), float(wait_s), str(problem)

    def download_if_due(self, now_s: float) -> None:
        wait_s = min(self._wait_s, self._refresh_s if self.orbits else LEAST_REFRESH_S)
        # After the clock is set far back, the last request seems to lie ahead.
        if abs(now_s - self._asked_s) < wait_s:
            return
        # Noted first, so that a crash and restart in a loop cannot hammer the server.
        self._asked_s, self._wait_s = now_s, LEAST_REFRESH_S
        self._save()
        try:
            fresh = parse_orbits(self._download()).orbits
        except urllib.error.HTTPError as error:
            error.close()
            self.problem = f"the server answered {error.code} {printable(str(error.reason))[:80]}"
        except urllib.error.URLError as error:
            self.problem, self._wait_s = f"cannot reach it: {error.reason}", _UNREACHED_RETRY_S
        except (OSError, ValueError, http.client.HTTPException, GsdError) as error:
            self.problem = printable(str(error))[:200] or type(error).__name__
        else:
            self.orbits = self.orbits | _by_satellite(fresh)
            self.problem, self._wait_s = "", self._refresh_s
        self._save()

    def _download(self) -> bytes:
        if urlsplit(self._url).username is not None:
            raise GsdError("gsd cannot log in: fetch the orbits with another program, into a file")
        request = urllib.request.Request(self._url, headers={"User-Agent": "gsd (ground-station daemon)"})
        content, deadline_s = bytearray(), time.monotonic() + _DOWNLOAD_S
        with urllib.request.build_opener(_Redirections).open(request, timeout=_SILENCE_S) as response:
            while len(content) <= LARGEST_FILE_BYTES and (piece := response.read1(1 << 16)):
                content += piece
                if time.monotonic() > deadline_s:
                    raise GsdError(f"the download took more than {_DOWNLOAD_S} s")
            if len(content) <= LARGEST_FILE_BYTES and getattr(response, "length", None):
                raise GsdError("the download was cut short")
        return bytes(content)

    def _save(self) -> None:
        try:
            self._orbits_path.parent.mkdir(parents=True, exist_ok=True)
            if self.orbits != self._cache.orbits:
                _replace(self._orbits_path, [orbit.as_omm() for orbit in _flatten(self.orbits)])
            _replace(self._request_path, [self._asked_s, self._wait_s, self.problem])
            self._is_cached = True
        except OSError as error:
            self.problem = (
                self.problem or f"cannot cache them in {self._orbits_path.parent}: {error.strerror}"
            )
            self._is_cached = False


def _replace(path: Path, content: object) -> None:
    draft = path.with_name(f"{path.name}.new")
    with draft.open("w") as file:
        json.dump(content, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
