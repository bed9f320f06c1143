"""Random numbers that belong to something: a fit, a bridge or a site.

A stream follows from its owner's identity and from what it is for. So the same owner always gets the same
numbers, and two owners get independent ones, whatever seeds their users chose.
"""

import hashlib
from collections.abc import Callable

import numpy as np

type Streams = Callable[[str], np.random.Generator]


def identity_of(*parts: object) -> str:
    """A hash of arrays, and of anything whose `repr` says all about it."""
    digest = hashlib.sha256()
    for part in parts:
        content = np.asarray(part, "<f8").tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:32]


def streams_of(owner: str) -> Streams:
    """Asked twice for one purpose, it starts the same stream again."""
    return lambda purpose: np.random.default_rng(int(identity_of(owner, purpose), 16))


def fixed_stream() -> np.random.Generator:
    """For simulating within a calculation or a check. Never for an unknown, which needs an owner."""
    return np.random.default_rng(0)
