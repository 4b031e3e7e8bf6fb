"""Authenticates and encrypts an agent's messages for its neighbours, where all keys are pinned.

Each life of an agent has a random name and a random key. A message is

    life | count | for each neighbour: (its life, the key wrapped for it) | AES-GCM of the content

with all before the content as associated data. A receiver takes a message only if that names its
own present life, so nothing from before a restart opens again, and only once for each count.
"""

from __future__ import annotations

import secrets
import threading
from collections import OrderedDict
from functools import lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from dmid_nodes.identification.masks import KEY_BYTES, derive
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.messages import Duals, Plain, Sealed
from dmid_nodes.protocol.seat import Seat

LIFE_BYTES, COUNT_BYTES, TAG_BYTES = 16, 12, 16
SLOT_BYTES = LIFE_BYTES + KEY_BYTES + TAG_BYTES
UNKNOWN = bytes(LIFE_BYTES)
GREETING_PERIOD = 0.25
# A message may be overtaken by this many of its sender's, and still be taken.
WINDOW = 4096
MOST_STRANGERS = 64


class _Counts:
    """Those that one life of a neighbour has used."""

    def __init__(self) -> None:
        self._highest, self._seen = 0, 0

    def is_new(self, count: int) -> bool:
        if count > self._highest:
            self._seen = (self._seen << min(count - self._highest, WINDOW)) % (1 << WINDOW)
            self._highest = count
        age = self._highest - count
        if age >= WINDOW or self._seen >> age & 1:
            return False
        self._seen |= 1 << age
        return True


class Seals:
    def __init__(self, seat: Seat, health: Health) -> None:
        self._greetings: list[Sealed] = []
        self._lock = threading.Lock()
        """Two threads may seal, and a count that came twice would be a nonce that did."""
        self._seat, self._health = seat, health
        self._life, self._key = secrets.token_bytes(LIFE_BYTES), secrets.token_bytes(KEY_BYTES)
        self._cipher, self._count = AESGCM(self._key), 0
        public = {j: bytes.fromhex(seat.team.members[j].public_key) for j in seat.neighbours}
        self._shared = {
            j: seat.key.exchange(X25519PublicKey.from_public_bytes(it)) for j, it in public.items()
        }
        self._lives = dict.fromkeys(seat.neighbours, UNKNOWN)
        self._counts: dict[tuple[int, bytes], _Counts] = {}
        self._strangers: OrderedDict[tuple[int, bytes], _Counts] = OrderedDict()
        self._greeted_at = -GREETING_PERIOD
        self._slot = lru_cache(4 * len(public))(self._wrap)
        self._cipher_of = lru_cache(4 * len(public))(self._unwrap)

    def greetings(self) -> list[Sealed]:
        """Those that are yet to be published."""
        return [self._greetings.pop(0) for _ in range(len(self._greetings))]

    def tick(self, now: float) -> None:
        if UNKNOWN in self._lives.values() and now - self._greeted_at >= GREETING_PERIOD:
            self._greeted_at = now
            self._greet(self._lives)

    def seal(self, message: Plain) -> Sealed:
        holds_duals = isinstance(message, Duals)
        return Sealed(self._seal(codec.encode(message), self._lives, holds_duals), holds_duals)

    def open(self, sender: int, message: Sealed) -> Plain | None:
        """None for a greeting, and for a message that is dropped."""
        data, team = message.data, self._seat.team
        name, theirs = team.names[sender], team.graph.neighbours[sender]
        start = LIFE_BYTES + COUNT_BYTES
        place = start + SLOT_BYTES * theirs.index(self._seat.agent)
        end = start + SLOT_BYTES * len(theirs)
        life, count = data[:LIFE_BYTES], data[LIFE_BYTES:start]
        slot = data[place : place + SLOT_BYTES]
        try:
            cipher = self._cipher_of(sender, life, slot)
            content = cipher.decrypt(count, data[end:], data[:end] + bytes([message.holds_duals]))
        except (InvalidTag, ValueError):
            self._health.drop(
                name, f"altered, from another run, or the key of {name} is not the pinned one"
            )
            return None

        addressee = slot[:LIFE_BYTES]
        is_for_this_life = addressee == self._life
        if not self._counts_of(sender, life, is_for_this_life).is_new(int.from_bytes(count)):
            self._health.drop(name, "replayed")
        elif not is_for_this_life:
            # Only a reply can show that the sender is alive, and tell it of this life.
            self._greet(self._lives | {sender: life})
            if addressee != UNKNOWN and content:
                self._health.drop(name, "replayed, or sent before this agent restarted")
        else:
            if self._lives[sender] != life:
                self._lives[sender] = life
                self._greet(self._lives)
            opened = (codec.decode_duals if message.holds_duals else codec.decode_z)(content)
            return None if isinstance(opened, Sealed) else opened
        return None

    def _counts_of(self, sender: int, life: bytes, is_alive: bool) -> _Counts:
        """Those of lives that have not proved themselves are kept for a while only."""
        key = sender, life
        if is_alive and key not in self._counts:
            self._counts[key] = self._strangers.pop(key, _Counts())
        if key in self._counts:
            return self._counts[key]
        if len(self._strangers) > MOST_STRANGERS:
            self._strangers.popitem(last=False)
        return self._strangers.setdefault(key, _Counts())

    def _greet(self, lives: dict[int, bytes]) -> None:
        self._greetings.append(Sealed(self._seal(b"", lives, False)))

    def _seal(self, content: bytes, lives: dict[int, bytes], holds_duals: bool) -> bytes:
        with self._lock:
            self._count += 1
            count = self._count.to_bytes(COUNT_BYTES)
        head = b"".join([self._life, count, *(self._slot(*it) for it in lives.items())])
        return head + self._cipher.encrypt(count, content, head + bytes([holds_duals]))

    def _wrapper(self, other: int, sender: int, lives: bytes) -> AESGCM:
        """It wraps one key only, so its nonce can be fixed."""
        return AESGCM(derive(self._shared[other], lives, f"seal {sender} {self._seat.stamp[0]}"))

    def _wrap(self, neighbour: int, life: bytes) -> bytes:
        wrapper = self._wrapper(neighbour, self._seat.agent, self._life + life)
        return life + wrapper.encrypt(bytes(COUNT_BYTES), self._key, None)

    def _unwrap(self, sender: int, life: bytes, slot: bytes) -> AESGCM:
        wrapper = self._wrapper(sender, sender, life + slot[:LIFE_BYTES])
        return AESGCM(wrapper.decrypt(bytes(COUNT_BYTES), slot[LIFE_BYTES:], None))
