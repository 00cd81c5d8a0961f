"""The same calls on the library and on a host directory must give the same results and errnos."""

import os

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.stateful import (
    run_state_machine_as_test,
)

from s5fs.format.codec import all_formats
from tests.support.model import Model
from tests.support.volumes import DEFAULT_FORMAT


def run_model(fmt, examples):
    options = settings(
        max_examples=examples * int(os.environ.get("S5FS_MODEL_SCALE", "1")),
        stateful_step_count=50,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Model(fmt), settings=options)


def test_default_format_matches_the_host():
    run_model(DEFAULT_FORMAT, examples=150)


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_every_format_matches_the_host(fmt):
    run_model(fmt, examples=8)
