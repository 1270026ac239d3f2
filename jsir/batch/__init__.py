"""Many series at once: chunks, devices, clusters and resuming."""

from ._batch import Batch, run_batch
from ._job import Job
