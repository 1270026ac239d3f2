"""JAX for the code that must not import it, as that takes longer than reading a file."""

import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


class _Finder:
    """Lets the other finders find JAX, and calls what is waiting once it has loaded."""

    def __init__(self) -> None:
        self.waiting: list[Callable[[ModuleType], object]] = []

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax":
            return None
        others = (x for x in sys.meta_path if x is not self and hasattr(x, "find_spec"))
        spec = next(filter(None, (x.find_spec(name, path, target) for x in others)), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_call(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == "jax" and self in sys.meta_path:  # a loader may serve many
                sys.meta_path.remove(self)
                while self.waiting:
                    self.waiting.pop(0)(module)

        spec.loader.exec_module = execute_and_call  # type: ignore[method-assign]
        return spec


_finder = _Finder()


def when_imported(function: Callable[[ModuleType], object]) -> None:
    """Calls it with JAX, now if that is loaded, and else as soon as anyone imports it."""
    if "jax" in sys.modules:
        function(sys.modules["jax"])
        return
    _finder.waiting.append(function)
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)


def is_traced(tree: object) -> bool:
    if (jax := sys.modules.get("jax")) is None:
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
