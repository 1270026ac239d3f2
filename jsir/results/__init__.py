"""The one result type, and its files."""

from ._draws import as_tree
from ._files import Chunks, check_folder, check_new, load, save, versions, write_atomically
from ._fingerprint import fingerprint
from ._json import document, other_document
from ._result import EFFECTIVE, GROWTH, Estimate, Problem, Result, Results, Share, presenter
from ._season import over_cycles
