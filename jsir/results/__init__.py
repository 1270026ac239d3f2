"""The one result type, and its files."""

from ._files import Chunks as Chunks
from ._files import check_folder as check_folder
from ._files import check_new as check_new
from ._files import load as load
from ._files import save as save
from ._files import versions as versions
from ._files import write_atomically as write_atomically
from ._fingerprint import fingerprint as fingerprint
from ._json import document as document
from ._json import other_document as other_document
from ._result import EFFECTIVE as EFFECTIVE
from ._result import Estimate as Estimate
from ._result import Problem as Problem
from ._result import Result as Result
from ._result import Results as Results
from ._result import Share as Share
from ._result import presenter as presenter
from ._season import over_cycles as over_cycles
