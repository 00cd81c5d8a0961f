"""Bytes to fill files with, and their sums."""

import hashlib
import random


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def text(seed, size):
    """Bytes with no zeros, so that a hole always shows."""
    return noise(size, seed).replace(b"\0", b"\1")


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)
