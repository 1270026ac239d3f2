"""A user's program, written for jsir 0.1.0. It must keep working as it is.

`program.json` is what it printed under that release.
"""

import json
import tempfile

import jax

import jsir

model, method = jsir.sir(), jsir.Trajectory()
known = {"gamma": 1.0, "population": 1e5}
truth = known | {"beta": 2.0, "i0": 5.0, "rho": 0.7, "phi": 10.0}
cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
series = jsir.Series(range(1, 13), cases)

outbreak = jsir.simulate(model, truth, range(1, 13), key=1, process=jsir.ODE()).to_pandas()
loglik, score = jax.value_and_grad(lambda p: jsir.loglik(model, p, series, method=method))(truth)

fit = jsir.fit(model, series, method=method, fixed=known)
other = series.with_cases([9, 14, 61, 120, 450, 820, 2500, 6600, 8100, 12500, 10400, 4700])
batch = jsir.Batch([series, other]).fit(model, method=method, fixed=known)

with tempfile.TemporaryDirectory() as folder:
    fit.save(folder)
    (loaded,) = jsir.load(folder)
ahead = jsir.forecast(loaded, steps=3).forecast

numbers = {
    "infections": outbreak["true_count"].tolist(),
    "loglik": float(loglik),
    "score": {name: float(slope) for name, slope in score.items()},
    "fits": [
        {"status": r.status, "loglik": r.loglik, "parameters": r.parameters}
        for r in (fit, loaded, *batch)
    ],
    "forecast": ahead[["time", "q25", "median", "q75"]].to_dict("list"),
}

if __name__ == "__main__":
    print(json.dumps(numbers))
