"""Key files, for scenarios that pin the agents' public keys."""

from __future__ import annotations

from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import write_text
from dmid_nodes.files.text import read_bytes


def public_hex(key: X25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def create_key(path: Path) -> X25519PrivateKey:
    if path.exists():
        raise InputError(f"{path} exists already, and a key is never replaced.")
    key = X25519PrivateKey.generate()
    text = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    write_text(path, text.decode(), private=True)
    return key


def load_key(path: Path) -> X25519PrivateKey:
    data = read_bytes(path, 2**16)
    try:
        key = pem.load_pem_private_key(data, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, X25519PrivateKey):
        raise InputError(f"{path}: not an X25519 private key. Make one with: dmid keygen FILE")
    return key
