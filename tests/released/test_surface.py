"""Nothing that a release offered goes away. Its list was made by that release."""

import doctest
import json

import numpy as np
import pytest

import primetone
from tests.released.surface import MOSQUITTO, PARTS
from tests.support import ROOT, require

RELEASED = json.loads((ROOT / "tests/samples/surface-0.1.0.json").read_text())


@pytest.mark.parametrize("part", PARTS)
def test_what_was_released_is_still_there(part, tmp_path):
    gone = set(RELEASED[part]) - set(PARTS[part](tmp_path))
    unseen = {line for line in gone if line.startswith("mqtt") and not MOSQUITTO}
    assert not gone - unseen
    require(not unseen, "install mosquitto")


@pytest.mark.parametrize("name", ["ResidueSketch", "SeriesPlan", "SfftPlan"])
def test_the_examples_of_public_classes(name):
    """They go by their public path, so doctest does not find them in their modules."""
    kind = getattr(primetone, name)
    example = doctest.DocTestParser().get_doctest(kind.__doc__, {name: kind, "np": np}, name, "", 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed
