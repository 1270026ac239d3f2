import runpy
from pathlib import Path

import pytest
from helpers import Z

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "data"), [("cholera", "cholera_dhaka.csv"), ("polio", "polio_wisconsin.csv")]
)
def test_the_published_log_likelihood(shared, name, data):
    path, example = shared(data), runpy.run_path(str(EXAMPLES / f"{name}.py"))
    found = example["evaluate"](path)
    assert Z * found.error < 2  # or chance alone could pass the next check, or fail it
    assert abs(found.loglik - example["PUBLISHED"]) < 2
