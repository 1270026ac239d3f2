"""Ebola in West Africa, 2014, by the model of King et al. (2015), doi:10.1098/rspb.2015.0347.

A stochastic SEIR with three latent stages, in which a fifth of the onsets are reported. Time is in
weeks. Give it a file with the columns `week`, `country` and `cases`.
"""

import sys

import numpy as np

import jsir

POPULATIONS = {"Guinea": 10_628_972, "Liberia": 4_092_310, "SierraLeone": 6_190_280}
PUBLISHED = {  # the log-likelihood, and R0 with its interval
    "Guinea": (-152.24, 1.215, 1.14, 1.29),
    "Liberia": (-88.10, 1.905, 1.67, 2.20),
    "SierraLeone": (-77.71, 1.322, 1.24, 1.41),
}
KNOWN = {"sigma": 0.61976, "gamma": 1.00503, "rho": 0.2}


def initial(p):
    latent = dict.fromkeys(("E1", "E2", "E3"), p["e0"] / 3)
    return {"S": p["population"] - p["e0"] - p["i0"], "I": p["i0"], **latent}


model = jsir.seir(latent_stages=3, transmission=jsir.Constant(), observe="onset")
model = model.replace(initial=initial)


def fit(path, country):
    read = jsir.read(path, where={"country": country})
    # Without a unit of time nothing is screened, so the likelihood is of the paper's own counts.
    series = jsir.Series(
        read.times, np.round(read.cases), population=POPULATIONS[country], name=country
    )
    method = jsir.Particle(process=jsir.Hazard(0.1, raw_rates=True))
    return jsir.fit(model, series, fixed=KNOWN, free="e0", method=method)


if __name__ == "__main__":
    for country, published in PUBLISHED.items():
        print(fit(sys.argv[1], country), f"Published: {published}\n", sep="\n")
