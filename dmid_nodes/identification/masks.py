"""Secrets: keys, and pairwise masks that cancel in the sum over the team."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import prod

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

KEY_BYTES = 32
NONCE_BYTES = 16
CARD_BYTES = KEY_BYTES + NONCE_BYTES

# Partners sit up to this far apart on a circle. That graph stays connected when any three
# agents are taken out, so three colluders can unmask nothing but the sum of the rest.
PARTNER_REACH = 2

PIECE = 2**14
_ZEROS = memoryview(bytes(8 * PIECE))


def new_card(key: X25519PrivateKey) -> bytes:
    """What an agent shows at a roll call: its public key, and a nonce for this fit alone."""
    return key.public_key().public_bytes_raw() + secrets.token_bytes(NONCE_BYTES)


def partners(agent: int, size: int) -> list[int]:
    """Whom an agent shares masks with. They need not be its neighbours."""
    around = range(agent - PARTNER_REACH, agent + PARTNER_REACH + 1)
    return sorted({other % size for other in around} - {agent})


@lru_cache(maxsize=4096)
def is_usable(public_key: bytes) -> bool:
    """A few points have so low an order that any exchange with them is refused."""
    try:
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(public_key))
    except ValueError:
        return False
    return True


def derive(secret: bytes, salt: bytes, purpose: str) -> bytes:
    return HKDF(SHA256(), KEY_BYTES, salt, f"dmid_nodes {purpose}".encode()).derive(secret)


class Stream:
    """AES-256 in counter mode. It only moves forward, so no part of it is used twice."""

    def __init__(self, key: bytes) -> None:
        # GCM is counter mode with a tag, which is not used. OpenSSL has quicker code for it.
        self._cipher = Cipher(algorithms.AES(key), modes.GCM(bytes(12))).encryptor()

    def words(self, count: int) -> np.ndarray:
        return np.frombuffer(self._cipher.update(bytes(8 * count)), "<u8")

    def add_to(self, words: np.ndarray, *, sign: int = 1) -> None:
        """In place, in pieces that stay in the processor's cache."""
        flat, draws = words.reshape(-1), np.empty(min(words.size, PIECE) + 2, "<u8")
        for first in range(0, flat.size, PIECE):
            piece = flat[first : first + PIECE]
            self._cipher.update_into(_ZEROS[: piece.nbytes], draws.data.cast("B"))
            (np.add if sign > 0 else np.subtract)(piece, draws[: piece.size], out=piece)

    def normal(self, shape: tuple[int, ...]) -> np.ndarray:
        """Box-Muller: NumPy's generators are predictable from their output."""
        radius, angle = ((self.words(2 * prod(shape)) >> np.uint64(11)) + 1.0).reshape(2, *shape)
        return np.sqrt(-2 * np.log(radius * 2.0**-53)) * np.cos(angle * 2.0**-52 * np.pi)


def secret_normal(*shape: int) -> np.ndarray:
    """Standard normal numbers that only the caller knows."""
    return Stream(secrets.token_bytes(KEY_BYTES)).normal(shape)


class PairwiseMasks:
    """One agent's masks for one fit. Partners must draw the same shapes in the same order."""

    def __init__(self, agent: int, key: X25519PrivateKey, cards: Sequence[bytes]) -> None:
        self._agent, self._key, self._cards = agent, key, cards
        self._salt = hashlib.sha256(b"".join(cards)).digest()
        self._shared: dict[int, bytes] = {}
        self._streams = {partner: self.replay(partner) for partner in partners(agent, len(cards))}

    def stream(self, other: int, purpose: str) -> Stream:
        """What this agent shares with any other for that purpose, from its start."""
        if other not in self._shared:
            public = X25519PublicKey.from_public_bytes(self._cards[other][:KEY_BYTES])
            self._shared[other] = self._key.exchange(public)
        pair = f"{min(self._agent, other)} {max(self._agent, other)}"
        return Stream(derive(self._shared[other], self._salt, f"{purpose} {pair}"))

    def replay(self, partner: int) -> Stream:
        """The masks shared with a partner, from the start. The audit's observers use it."""
        return self.stream(partner, "mask")

    def _signed(self) -> Iterator[tuple[bool, Stream]]:
        return ((self._agent < partner, stream) for partner, stream in self._streams.items())

    def add_to(self, words: np.ndarray) -> None:
        """Adds uniform 64-bit words that sum to zero over the team, modulo 2^64."""
        for adds, stream in self._signed():
            stream.add_to(words, sign=1 if adds else -1)

    def integer(self, bits: int) -> int:
        """A uniform integer that sums to zero over the team, modulo 2^bits."""
        draws = ((adds, int.from_bytes(it.words(bits // 64).data)) for adds, it in self._signed())
        return sum(draw if adds else -draw for adds, draw in draws)

    def normal(self, *shape: int) -> np.ndarray:
        """Standard normal numbers that sum to zero over the team."""
        total = np.zeros(shape)
        for adds, stream in self._signed():
            total += stream.normal(shape) if adds else -stream.normal(shape)
        return total / np.sqrt(len(self._streams))
