"""How time and memory grow with the series in a batch, their length, and the particles."""

from . import batches, filters
from .harness import growth, in_python


def run(report, folder):
    sizes = {count: in_python(batches.fits, count, runs=1) for count in (1000, 10_000, 100_000)}
    report.curve("series", "Trajectory fits", sizes)
    ratio = growth(batches.fits, (10_000,), (100_000,), turns=3)
    report.check("time for 100,000 over 10,000, in turns", ratio, most=12)
    if sizes[100_000].megabytes:
        report.check("peak MB for 100,000", sizes[100_000].megabytes, most=2000)

    paths = {rows: filters.simulated(folder / f"{rows}.csv", rows) for rows in (234, 740, 2340)}
    for work, particles in (("Particle filter", filters.PARTICLES), ("Gaussian filter", None)):
        timings = {
            rows: in_python(filters.ours, path, particles, 0.1, 1, runs=3)
            for rows, path in paths.items()
        }
        report.curve("reports", work, timings)
    counts = 200, 2000, 20_000
    timings = {
        count: in_python(filters.ours, paths[234], count, 0.1, 1, runs=3) for count in counts
    }
    report.curve("particles", "Particle filter", timings)
