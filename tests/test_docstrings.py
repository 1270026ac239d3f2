import doctest
import inspect

import pytest

import jsir

PUBLIC = {name: getattr(jsir, name) for name in jsir.__all__ if name != "priors"}
PUBLIC |= {f"priors.{name}": getattr(jsir.priors, name) for name in jsir.priors.__all__}


@pytest.mark.parametrize("name", [name for name, x in PUBLIC.items() if inspect.isfunction(x)])
def test_a_function_says_what_it_takes_and_gives(name):
    text = inspect.getdoc(PUBLIC[name])
    assert all(f"\n{section}:\n" in text for section in ("Args", "Returns", "Examples"))
    assert all(f"{argument}:" in text for argument in inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"__name__": "manual"}):
        runner.run(examples)
    assert runner.failures == 0
