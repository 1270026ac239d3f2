"""The tutorial shows what its commands print. `python tests/test_tutorial.py` rewrites that."""

import contextlib
import io
import re
import shlex
import tempfile
from pathlib import Path

from jsir.cli._main import run

PAGE = Path(__file__).parents[1] / "docs/first-fit.md"
STEP = re.compile(r"```sh\n(jsir .*?)```\n(?:\n```text\n.*?```\n)?", re.S)


def with_output(step):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run(shlex.split(step[1].replace("\\\n", ""))[1:]) == 0, step[1]
    printed = "\n".join(line.rstrip() for line in out.getvalue().splitlines()).rstrip()
    return f"```sh\n{step[1]}```\n" + (f"\n```text\n{printed}\n```\n" if printed else "")


def rerun(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return STEP.sub(with_output, page)


def test_the_tutorial_shows_what_its_commands_print():
    page = PAGE.read_text("utf-8")
    assert len(STEP.findall(page)) == page.count("```sh") > 0
    assert rerun(page) == page


def test_the_tutorial_names_the_intervals_that_miss_its_true_values():
    page = PAGE.read_text("utf-8")
    for name, truth in {"R0": 3, "beta": 1, "i0": 500, "rho": 0.6, "phi": 100}.items():
        lower, upper = re.search(rf"^ {name} +\S+ +(\S+) to (\S+)", page, re.M).groups()
        named = re.search(r"except that those of (.*) just miss", page)[1]
        assert (float(lower) < truth < float(upper)) != (f"`{name}`" in named), name


if __name__ == "__main__":
    PAGE.write_text(rerun(PAGE.read_text("utf-8")), "utf-8")
