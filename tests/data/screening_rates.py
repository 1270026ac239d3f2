"""Prints how often screening warns of clean series, and how often it finds each fault."""

import time

import numpy as np
import pandas as pd
from outbreaks import SHAPES, WEEK, carried, clean, dated, held_up, infections, noisy, wave

import jsir
from jsir.data import Law, leading_zeros, screened

rng, T = np.random.default_rng(2026), np.arange(100)
LATE = Law("gamma", 3, 2)


def clean_series(step, weekdays):
    for k in range(1200):
        shape, size = SHAPES[k % 4], (3, 10, 50, 0, -10, -50)[k // 4 % 6]
        rows = rng.choice([21, 35, 60, 100, 150] if step == 1 else [14, 20, 30, 52])
        if weekdays:
            mean = 0.3 * infections(rng, shape, rows) * np.resize(WEEK, rows)
            yield dated(noisy(rng, mean, abs(size)))
        else:
            yield dated(clean(rng, shape, rows, size, step), step)


def backlog(length, share):
    return lambda cases, day: held_up(rng, cases, day, length, share)


def outlier(factor):
    return lambda cases, day: np.round(cases * np.where(day == T, factor, 1))


def late(cases, day):
    return rng.binomial(cases[:day].astype(int), LATE.within(T[:day][::-1], 1))


def weekly(cases, day):
    return held_up(rng, cases[::3], day // 3, 2, 0.6)


FAULTS = {
    "weekdays": ("weekdays", lambda cases, _: rng.binomial(cases.astype(int), WEEK[T % 7] / 1.25)),
    "weekends": ("carried", lambda cases, _: carried(cases, T % 7 > 4)),
    "holiday": ("carried", lambda cases, day: carried(cases, day == T)),
    **{
        f"{h:.0%} for {n} days": ("backlogs", backlog(n, h)) for h in (0.6, 0.3) for n in (3, 7, 21)
    },
    "60% for 2 weeks, weekly": ("backlogs", weekly),
    **{f"times {factor}": ("outliers", outlier(factor)) for factor in (5, 0.1)},
    "late": ("incomplete", late),
}


def said(series, cases):
    """All that is said of a file with these counts."""
    table = pd.DataFrame({"date": series.clock.labels(series.times), "cases": cases})
    read = jsir.read(table)
    words = [*read.notes, *(text for text, _ in screened(read).problems)]
    return " ".join(words + ["first zeros"] * bool(leading_zeros(read)))


def print_forms(step):
    rng.bit_generator.state = np.random.default_rng(2026).bit_generator.state
    found = {}
    for series in (x for x in clean_series(step, False) if x.cases.sum() >= 30):
        cases, size = series.cases, "long" if len(series) > (35 if step == 1 else 14) else "short"
        totals = said(series, np.cumsum(cases))
        hits = {"clean, any warning": bool(said(series, cases))}
        hits |= {"totals, read": "hardly ever" in totals, "totals, named": "totals" in totals}
        if step == 1:
            sums = np.convolve(cases, np.ones(7))[: len(cases)]
            hits["sums of 7, named"] = "`window`" in said(series, sums)
        for name, hit in hits.items():
            found.setdefault((name, size), []).append(hit)
    for (name, size), hits in sorted(found.items()):
        print(f"{name}, {size}, {step=}: {np.mean(hits):.1%} of {len(hits)}")


if __name__ == "__main__":
    for step, weekdays in ((1, False), (1, True), (7, False)):
        found = [screened(series) for series in clean_series(step, weekdays)]
        warned = np.mean([bool(x.problems) for x in found])
        effect = np.mean(["weekdays" in x.details for x in found])
        print(f"clean, {step=}, {weekdays=}: warned {warned:.1%}, weekdays {effect:.1%}")
    for name, (kind, spoil) in FAULTS.items():
        for size in (50, 10):
            spoilt = (spoil(noisy(rng, wave(), size), day) for day in rng.integers(32, 66, 100))
            stack = (dated(cases, 7 if spoil is weekly else 1) for cases in spoilt)
            print(f"{name}, {size=}: {np.mean([kind in screened(x).details for x in stack]):.0%}")
    print_forms(1)
    print_forms(7)
    stack, start = [dated(noisy(rng, wave(150))) for _ in range(200)], time.perf_counter()
    list(map(screened, stack))
    print(f"150 clean days: {(time.perf_counter() - start) * 5:.1f} ms")
