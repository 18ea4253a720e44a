"""The reference problems, and small models whose posterior has a closed form."""

import numpy as np
import pandas as pd
import yaml

import flintpy
from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, Transfer

NOISE = {"variable": "noise", "distribution": "uniform", "max": 15}


def reference_keys(shared, case):
    """A model of ../shared/data/calibration, with the observations that its README describes."""
    folder = shared / "data" / "calibration"
    text = (folder / f"{case}.yaml").read_text()
    for file in folder.glob("*.csv"):
        text = text.replace(f"table: {file.name}", f'table: "{file.as_posix()}"')
    keys = yaml.safe_load(text)
    observed = {"result": "predicted", "data": str(folder / f"{case}.csv"), "sd": "noise"}
    name, source = "noise", NOISE | {"min": 0.1}
    if case == "regrowth":
        name, source = "spread", source | {"variable": "spread", "max": 1.5}
        observed |= {"column": "agb", "match": {"localdomain_id": "plot"}, "replicates": "age"}
        observed |= {"distribution": "gamma", "sd": "spread * value"}
    elif case == "hoosfield":
        source["min"] = 0.5
        observed |= {"column": "soc", "where": {"kind": "measured"}}
        observed |= {"match": {"localdomain_id": "treatment", "year": "year"}}
    else:
        observed |= {"column": "remaining", "match": {"localdomain_id": "id"}, "group": "soil"}
    keys["variables"][name] = 1
    keys["uncertainty"]["sources"][name] = source
    return keys | {"observations": {case: observed}}


def worst_miss(shared, case, parameters):
    """Of any parameter's 5%, 50% or 95% point, in reference SDs."""
    table = pd.read_csv(shared / "data" / "calibration" / "reference_posteriors.csv")
    expected = table[table["case"] == case].set_index("name").loc[parameters["source"]]
    points = parameters[["percentile_low", "median", "percentile_high"]].to_numpy()
    gaps = points - expected[["p05", "median", "p95"]].to_numpy()
    return float(np.abs(gaps / expected[["sd"]].to_numpy()).max())


PLOTS = pd.DataFrame({"plot": [1, 2, 3, 4], "ha": 1, "site": [1.0, 2, 3, 4], "soil": list("aabb")})
MEASURED = PLOTS.assign(carbon=[23.0, 49.0, 71.0, 99.0])


def linear_keys(data=MEASURED, source=(), **observed):
    """After ten years a plot holds 10 x site x rate, measured with an SD of 5."""
    prior = {"variable": "rate", "distribution": "normal", "sd": 0.5, **dict(source)}
    plots = {"result": "held", "data": data, "column": "carbon", "sd": 5}
    plots |= {"match": {"localdomain_id": "plot"}, **observed}
    return {
        "time": {"start": 2001, "end": 2010},
        "land": {"table": PLOTS, "area": "ha"},
        "domains": "plot",
        "variables": {"rate": 2},
        "pools": ["atmosphere", "wood"],
        "modules": [
            {"module": "transfer", "src": "atmosphere", "sink": "wood", "rate": "rate * site"}
        ],
        "uncertainty": {"sources": {"rate": {k: v for k, v in prior.items() if v is not None}}},
        "results": {"held": {"stock": "wood", "year": 2010, "by": "localdomain_id"}},
        "observations": {"plots": {k: v for k, v in plots.items() if v is not None}},
    }


def conjugate(slopes, observed, sd=5.0, prior=(2.0, 0.5)):
    """The mean and SD of a normal posterior, for observations of slope x parameter."""
    slopes = np.asarray(slopes, float) / sd
    precision = prior[1] ** -2 + (slopes**2).sum()
    mean = (prior[0] / prior[1] ** 2 + (slopes * observed / sd).sum()) / precision
    return mean, precision**-0.5


def calibrated(keys, **options):
    return flintpy.calibrate(flintpy.Model(**keys), **options)


def validated(keys, **options):
    return flintpy.validate(flintpy.Model(**keys), **options)


def assert_posterior(row, mean, sd):
    """8,000 draws that count for about 4,000 leave 0.016 SD in a mean, and 1.1% in an SD."""
    assert abs(row["mean"] - mean) < 0.07 * sd
    assert abs(row["sd"] / sd - 1) < 0.05


class Picky(Module):
    """Refuses a rate above 2.4, in one of two ways."""

    src, sink = Pool("from"), Pool("to")
    rate, site, blunt = Input("rate"), Input("site"), Input("whether to raise", default=0)

    def step(self, step):
        if self.blunt.any() and (self.rate > 2.4).any():
            raise InputError("too fast")
        self.refuse(self.rate > 2.4, "too fast")
        yield Transfer(self.src, self.sink, self.rate * self.site * step.years)


def picky_keys(**inputs):
    keys = linear_keys(source={"sd": 0.2})
    keys["time"]["start"] = 2010
    keys["modules"] = [
        {"module": Picky, "src": "atmosphere", "sink": "wood", "rate": "rate", "site": "10 * site"}
        | inputs
    ]
    return keys
