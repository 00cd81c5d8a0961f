"""What the probe makes of some bytes."""

import io
from contextlib import closing

import pytest

from s5fs.check.opening import open_volume
from s5fs.disk.hostfile import StreamDevice
from s5fs.probe.find.survey import Survey
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Purpose, Selection


def opened(image, writable=False, damaged_ok=False, **selection):
    """What `open_volume` finds in these bytes."""
    purposes = (Purpose.CHECK, Purpose.REPAIR) if damaged_ok else (Purpose.READ, Purpose.WRITE)
    return open_volume(io.BytesIO(image), purposes[writable], Selection(**selection))


def refused(image, *arguments, **options):
    with pytest.raises(OSError) as caught:
        opened(image, *arguments, **options)
    assert "\n" not in str(caught.value)
    return caught.value


def offsets(image):
    """Of the volumes in these bytes."""
    with closing(StreamDevice(io.BytesIO(image))) as device:
        survey = Survey(open_disk(device).device)
        return [survey.offset_of(found.start) for found in survey.volumes()]
