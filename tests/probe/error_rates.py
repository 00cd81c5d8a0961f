"""Measure both error rates of the verdict on a volume: `python -m tests.probe.error_rates`.

A sound or merely damaged volume must not be doubted. A scrambled dump, or a volume in a layout that
is not ours, must be read rightly or else doubted, and must never be repaired.
"""

import argparse
import io
import logging
import warnings
from collections import Counter
from contextlib import closing

from s5fs.check.checker import check
from s5fs.check.opening import open_volume
from s5fs.check.report import Mode
from s5fs.disk.device import Misread, ReadOnlyImage
from s5fs.probe.selection import Purpose
from tests.probe import samples
from tests.support.reading import files_of

KINDS = {
    "sound": samples.sound,
    "damaged": samples.damaged,
    "reordered": samples.reordered,
    "scrambled": samples.scrambled,
    "relative": samples.relative,
}
ERRORS = {"doubted", "repaired", "silent"}


def outcome(kind, image, files):
    """What becomes of a sample. `ERRORS` has the outcomes that are wrong.

    `unseen` is a disorder that only moved the contents of files, so that fsck finds nothing.
    """
    is_ours = kind in ("sound", "damaged")
    try:
        volume = open_volume(io.BytesIO(image), Purpose.REPAIR)
        with closing(volume.device):
            changed = check(volume, Mode.YES).changed
    except OSError as refusal:
        if is_ours:
            return "doubted" if isinstance(refusal, (Misread, ReadOnlyImage)) else "not found"
        if not isinstance(refusal, ReadOnlyImage):
            return "refused"
    else:
        if is_ours:
            return "accepted"
        if changed:
            return "repaired"
        return "read rightly" if files_of(image) == files else "unseen"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return "read rightly" if files_of(image) == files else "silent"
        except (OSError, Warning):
            return "refused"


def measure(kind, seeds):
    """The outcome of each seed, and the form of its sample."""
    made = ((seed, *KINDS[kind](seed)) for seed in seeds)
    return {seed: (outcome(kind, image, files), form) for seed, form, image, files in made}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first of each kind")
    parser.add_argument("--count", type=int, default=300, help="of each kind")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=KINDS)
    options = parser.parse_args()
    logging.disable()  # Each guessed order would get a line.
    for kind in options.only:
        results = measure(kind, range(options.seed, options.seed + options.count))
        totals = Counter(result for result, _ in results.values())
        errors = [f"{seed} ({form})" for seed, (got, form) in results.items() if got in ERRORS]
        counts = ", ".join(f"{count} {result}" for result, count in totals.most_common())
        print(f"{kind}: {len(errors) / options.count:.1%} wrong: {counts}", flush=True)
        if errors:
            print("  seeds:", ", ".join(errors))


if __name__ == "__main__":
    main()
