"""fsck in-process, on a path, a `BytesIO` or a `Device`."""

from contextlib import closing

from s5fs.check.checker import Mode, check
from s5fs.check.opening import open_volume
from s5fs.probe.selection import Purpose, Selection


def fsck(image, mode=Mode.NO, selection=None, **options):
    volume = open_volume(
        image, Purpose.CHECK if mode is Mode.NO else Purpose.REPAIR, selection or Selection()
    )
    with closing(volume.device):
        return check(volume, mode, **options)


def codes(report):
    return [finding.code for finding in report.findings]


def findings(image, selection=None):
    """The codes that -n reports."""
    return codes(fsck(image, selection=selection))


def assert_clean(image, selection=None):
    messages = [finding.message for finding in fsck(image, selection=selection).findings]
    assert not messages, messages
