"""The CCSDS Reed-Solomon (255, 223) code, shortened at will, with erasures.

The field polynomial is 0x187; the generator's roots are alpha^(11 j) for j from 112 to 143.
Decoding is Berlekamp-Massey, started from the erasure locator, then Chien search and Forney.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array
from gsd.jit import kernel

PARITY_BYTES = 32
MOST_DATA_BYTES = 223
_FIRST_ROOT = 112
_ERASURE_STEP = 2  # one error costs as much as two erasures, so odd counts gain nothing


def _field_tables() -> tuple[Array, Array]:
    """Powers and logarithms to the base alpha^11, which makes the roots consecutive."""
    alpha_powers = [1]
    for _ in range(254):
        doubled = alpha_powers[-1] << 1
        alpha_powers.append(doubled ^ 0x187 if doubled & 0x100 else doubled)
    powers = np.array([alpha_powers[11 * n % 255] for n in range(255)])
    # Zero gets a logarithm so large that any sum with it lands among zeros, which saves a branch.
    logs = np.full(256, 510)
    logs[powers] = np.arange(255)
    return np.concatenate([powers, powers, np.zeros(511, int)]), logs


_EXP, _LOG = _field_tables()


def _generator() -> Array:
    """Highest power first."""
    polynomial = np.ones(1, int)
    for root in range(_FIRST_ROOT, _FIRST_ROOT + PARITY_BYTES):
        polynomial = np.append(polynomial, 0) ^ np.append(0, _EXP[_LOG[polynomial] + root])
    return polynomial


_FEEDBACK = [
    int.from_bytes(row.tobytes(), "big")
    for row in _EXP[_LOG[:, None] + _LOG[_generator()[1:]]].astype(np.uint8)
]


def _dual_basis() -> bytes:
    table = [0]
    for image in reversed(bytes.fromhex("8D EF EC 86 FA 99 AF 7B")):
        table += [value ^ image for value in table]
    return bytes(table)


# For bytes.translate: between the conventional basis and Berlekamp's dual basis.
TO_DUAL = _dual_basis()
FROM_DUAL = bytes(TO_DUAL.index(value) for value in range(256))


@dataclass(frozen=True)
class Correction:
    codeword: bytes
    changed: int
    erased: int

    @property
    def data(self) -> bytes:
        return self.codeword[:-PARITY_BYTES]


def encode(data: bytes) -> bytes:
    """`data` and its 32 parity bytes."""
    register, top = 0, 8 * (PARITY_BYTES - 1)
    below_top = (1 << top) - 1
    for byte in data:
        register = (register & below_top) << 8 ^ _FEEDBACK[byte ^ register >> top]
    return data + register.to_bytes(PARITY_BYTES, "big")


def false_accept_chance(length: int, erasures: int) -> float:
    """The probability that random bytes decode, with this many of them erased."""
    spare = PARITY_BYTES - erasures
    patterns: int = sum(math.comb(length - erasures, t) * 255**t for t in range(spare // 2 + 1))
    return float(patterns / 256**spare)


@functools.cache
def most_erasures(length: int, budget: float) -> int:
    """How far retries with erasures may go before their false-accept chances add up to `budget`."""
    spent = 0.0
    for erasures in range(0, PARITY_BYTES, _ERASURE_STEP):
        spent += false_accept_chance(length, erasures)
        if spent > budget:
            return max(erasures - _ERASURE_STEP, 0)
    return PARITY_BYTES - _ERASURE_STEP


def decode(received: bytes, unreliability: Array | None = None, erasures: int = 0) -> Correction | None:
    """The nearest codeword, or None.

    With `unreliability`, a number for each byte, it retries with ever more of the least reliable bytes
    erased, up to `erasures` (Forney's generalised minimum distance decoding).
    """
    if encode(received[:-PARITY_BYTES]) == received:
        return Correction(received, 0, 0)
    word = np.frombuffer(received, np.uint8).copy()
    erasure_order = (
        np.zeros(0, np.int64)
        if unreliability is None
        else np.argsort(-unreliability, kind="stable")[:erasures]
    )
    changed, erased = _correct(word, erasure_order)
    return Correction(word.tobytes(), changed, erased) if changed >= 0 else None


@kernel
def _times(a: int, b: int) -> int:
    return _EXP[_LOG[a] + _LOG[b]]  # type: ignore[no-any-return]


@kernel
def _value_at(polynomial: Array, degree: int, log_x: int) -> int:
    total = 0
    for i in range(degree, -1, -1):
        total = _EXP[_LOG[total] + log_x] ^ polynomial[i]
    return total


@kernel
def _find_locator(syndromes: Array, erased: Array, last: int) -> tuple[Array, int]:
    """The polynomial, lowest power first, whose roots mark erasures and errors; and its degree."""
    locator = np.zeros(PARITY_BYTES + 1, np.int64)
    locator[0] = 1
    for n in range(len(erased)):
        for i in range(n + 1, 0, -1):
            locator[i] ^= _EXP[_LOG[locator[i - 1]] + last - erased[n]]
    earlier, degree = locator.copy(), len(erased)
    for n in range(len(erased), PARITY_BYTES):
        discrepancy = 0
        for i in range(n + 1):
            discrepancy ^= _times(locator[i], syndromes[n - i])
        grows = discrepancy != 0 and 2 * degree <= n + len(erased)
        for i in range(PARITY_BYTES, -1, -1):
            shifted, kept = earlier[i - 1] if i else 0, locator[i]
            locator[i] ^= _times(discrepancy, shifted)
            earlier[i] = _EXP[_LOG[kept] + 255 - _LOG[discrepancy]] if grows else shifted
        if grows:
            degree = n + 1 + len(erased) - degree
    return locator, degree


@kernel
def _correct(word: Array, erasure_order: Array) -> tuple[int, int]:
    """Corrects `word` in place. Returns the bytes changed (-1 on failure) and the bytes erased."""
    last = len(word) - 1
    syndromes = np.zeros(PARITY_BYTES, np.int64)
    for byte in word:
        for j in range(PARITY_BYTES):
            syndromes[j] = _EXP[_LOG[syndromes[j]] + _FIRST_ROOT + j] ^ byte
    places = np.empty(len(word), np.int64)
    for erased in range(0, len(erasure_order) + 1, _ERASURE_STEP):
        locator, degree = _find_locator(syndromes, erasure_order[:erased], last)
        if 2 * degree - erased > PARITY_BYTES:
            continue
        found = 0
        for place in range(len(word)):
            if _value_at(locator, degree, (255 - place) % 255) == 0:
                places[found] = place
                found += 1
        if found != degree:
            continue
        evaluator, derivative = np.zeros(degree + 1, np.int64), np.zeros(degree + 1, np.int64)
        for i in range(degree):
            derivative[i] = locator[i + 1] if i % 2 == 0 else 0
            for j in range(i + 1):
                evaluator[i] ^= _times(locator[j], syndromes[i - j])
        changed = 0
        for place in places[:found]:
            log_x = (255 - place) % 255
            scale = (log_x * (_FIRST_ROOT - 1) + 255 - _LOG[_value_at(derivative, degree, log_x)]) % 255
            error = _EXP[_LOG[_value_at(evaluator, degree, log_x)] + scale]
            word[last - place] ^= error
            changed += error != 0
        return changed, erased
    return -1, 0
