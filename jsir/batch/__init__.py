"""Many series at once: chunks, devices, clusters and resuming."""

from ._batch import Batch as Batch
from ._batch import run_batch as run_batch
from ._job import Job as Job
