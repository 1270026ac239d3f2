"""The manual's reference covers the public names."""

import re
from pathlib import Path

import jsir

PAGE = Path(__file__).parents[1] / "docs/reference.md"


def test_the_reference_has_every_public_name_once():
    listed = re.findall(r"^::: jsir\.(\w+)$", PAGE.read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(jsir.__all__)
