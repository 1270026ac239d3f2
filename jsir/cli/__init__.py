"""The `jsir` command."""

from ._main import main
