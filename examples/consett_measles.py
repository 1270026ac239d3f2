"""Measles in Consett, 1948, as in King and Ionides's course on pomp (kingaa/sbied).

A stochastic SIR in daily steps, of which the recoveries are reported. Time is in weeks. Give it a
file with the columns `week` and `cases`. The course's greatest log-likelihood is -104.27, on a
ridge along which the susceptibles trade against β and the share reported.
"""

import sys

import jsir

PUBLISHED = -104.27
KNOWN = {"gamma": 2.0, "phi": 10.0, "i0": 1.0, "population": 38_000}


def fit(path):
    model = jsir.sir(transmission=jsir.Constant(), observe="mortality")
    method = jsir.Particle(process=jsir.Hazard(1 / 7, raw_rates=True))
    return jsir.fit(model, jsir.read(path, end=42), fixed=KNOWN, free="s0", method=method)


if __name__ == "__main__":
    print(fit(sys.argv[1]))
