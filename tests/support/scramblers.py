"""Dumps with their sectors out of order, made with no help from the views that undo them."""

import random

SECTOR = 512


def pieces(data, size):
    return [bytes(data[at : at + size]) for at in range(0, len(data), size)]


def sides_in_turn(data, sectors, back=False):
    tracks = pieces(data, sectors * SECTOR)
    return b"".join(tracks[0::2] + tracks[1::2][:: -1 if back else 1])


def reversed_within(data, outer, inner):
    """Each `outer` bytes have their pieces of `inner` bytes backwards."""
    return b"".join(b"".join(pieces(piece, inner)[::-1]) for piece in pieces(data, outer))


def swapped_bytes(data):
    swapped = bytearray(data)
    swapped[0::2], swapped[1::2] = data[1::2], data[0::2]
    return bytes(swapped)


def padded(data, size, before=b"", after=b""):
    return b"".join(before + piece + after for piece in pieces(data, size))


def single_stepped(data, sectors, blank=False):
    cylinders = pieces(data, 2 * sectors * SECTOR)
    return b"".join(one + (b"\xf6" * len(one) if blank else one) for one in cylinders)


def interleaved(data, sectors, step, skew=0, reserved=0):
    slots, slot = [], 0
    while len(slots) < sectors:
        if slot in slots:
            slot = (slot + 1) % sectors
        else:
            slots.append(slot)
            slot = (slot + step) % sectors
    tracks = pieces(data, sectors * SECTOR)
    for turn, track in enumerate(tracks[reserved:]):
        places = [(slot + turn * skew) % sectors for slot in slots]
        placed = sorted(zip(places, pieces(track, SECTOR), strict=True))
        tracks[reserved + turn] = b"".join(sector for _, sector in placed)
    return b"".join(tracks)


def at_random(data, seed):
    """A form that no tool writes: sectors or tracks rearranged, at any length of track."""
    chance = random.Random(seed)
    sectors = chance.randrange(4, 37)
    tracks, order = pieces(data, sectors * SECTOR), chance.sample(range(sectors), sectors)
    last = tracks.pop() if len(data) % (sectors * SECTOR) else b""
    first, turn = chance.randrange(2, 6), chance.randrange(1, sectors) * SECTOR

    def permuted(track):
        return b"".join(track[n * SECTOR :][:SECTOR] for n in order)

    forms = (
        lambda: map(permuted, tracks),
        lambda: [*tracks[:first], *map(permuted, tracks[first:])],
        lambda: [*tracks[:first], *chance.sample(tracks[first:], len(tracks) - first)],
        lambda: [track[turn:] + track[:turn] for track in tracks],
        lambda: [track + bytes(SECTOR) for track in tracks],
        lambda: [b"TRACK".ljust(16 * first) + track for track in tracks],
        lambda: [*tracks[0::first], *(t for n, t in enumerate(tracks) if n % first)],
        lambda: [*tracks[:first], *tracks[first + 1 :]],
        lambda: [*tracks[: first + 1], *tracks[first:]],
        lambda: [*tracks[first:], *tracks[:first]],
    )
    return b"".join(forms[seed % len(forms)]()) + last
