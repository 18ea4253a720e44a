"""The cost and the accuracy of iterating on a sample of the land.

python benchmarks/land_sample.py speed [PIXELS_A_SIDE]
python benchmarks/land_sample.py accuracy [SEEDS [LAND ...]]

`speed` runs the synthetic nation with one worker, with two, and with a kill and `--resume`.
`accuracy` compares `land_sample: auto` with runs on all the land, on the same draws.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import yaml
from affine import Affine
from measure import FLINTPY, SHARED, Measured, measure, verdict

import flintpy

NATION = SHARED / "cases" / "nation"
MONTHS, ITERATIONS = 240, 1000
SIDE, PROVINCE_SIDE, TRIED_ITERATIONS = 200, 100, 100
"""For `accuracy`."""
ERROR = "land_sample_error"

COMMON = """
time: {start: 2001, end: 2010}
land: {grid: district.tif}
domains: district
variables:
  district: {raster: district.tif}
  biomass: {raster: biomass.tif}
  rate: {raster: rate.tif}
  soil: {raster: soil.tif}
  factor: 1
  speed: 1
  drained: 0
pools: {atmosphere: 0, wood: biomass * factor, litter: 0, peat: 500, products: 0}
modules:
  - {module: transfer, src: wood, sink: litter, fraction: 0.05}
  - {module: decay, src: litter, sink: atmosphere, rate: rate * speed}
uncertainty:
  sources:
    factor: {variable: factor, distribution: lognormal, sd: 0.2}
    speed: {variable: speed, distribution: lognormal, sd: 0.4}
results:
  emitted: {net: atmosphere}
  left: {stock: wood, year: 2010}
"""
MORE = {
    # A few pixels hold most of the carbon.
    "skewed": "pools: {wood: biomass ** 3 / 1000 * factor}",
    # One pixel in a thousand is peat, whose central flux is 0.
    "rare": """
modules:
  - {module: transfer, src: peat, sink: atmosphere, rate: "drained * rate if soil == 2 else 0"}
uncertainty:
  sources:
    drained: {variable: drained, distribution: normal, sd: 500}
results:
  from_peat: {flux: {src: peat}}
""",
    # The draws decide which stands are cut.
    "threshold": """
modules:
  - {module: transfer, src: wood, sink: products, fraction: "0.3 if biomass * factor > 250 else 0"}
results:
  harvest: {flux: {sink: products}}
""",
    # The same, where only the simulation shows which, and when.
    "stock_threshold": """
modules:
  - {module: transfer, src: litter, sink: products, fraction: "0.5 if litter > 25 else 0"}
results:
  harvest: {flux: {sink: products}}
""",
}


def make_nation(side: int, folder: Path) -> Path:
    subprocess.run([sys.executable, NATION / "make_land.py", str(side), folder], check=True)
    return folder / "model.yaml"


def limit_nanoseconds(folder: Path) -> float:
    flags = ["-O3", "-march=native", "-ffast-math"]
    subprocess.run(["cc", *flags, NATION / "limit.c", "-lm", "-o", folder / "limit"], check=True)
    return float(np.median([float(subprocess.check_output([folder / "limit"])) for _ in range(3)]))


def with_cpu_seconds(*command: object) -> tuple[Measured, float]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return measure(*command), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def speed(folder: Path, side: int = 10_000) -> list[bool]:
    run = (*FLINTPY, "run", make_nation(side, folder), "--land-sample", "auto", "--out")
    limit = limit_nanoseconds(folder) * 1e-9 * side**2 * ITERATIONS * MONTHS
    two, cpu = with_cpu_seconds(*run, folder / "two", "--workers", 2)
    print(f"{two.output}\ntwo workers: {two.seconds:,.0f} s, and {cpu:,.0f} s of CPU", flush=True)
    one = measure(*run, folder / "one", "--workers", 1)
    print(f"one worker: {one.seconds:,.0f} s; limit.c would need {limit:,.0f} s", flush=True)
    again = (*run, folder / "again", "--workers", 2, "--resume")
    with suppress(subprocess.TimeoutExpired):  # which kills it
        subprocess.run([*map(str, again)], capture_output=True, timeout=0.6 * two.seconds)
    resumed = measure(*again)
    print(f"after a kill at 60%: {resumed.seconds:,.0f} s more")
    differing = sum(
        path.read_bytes() != (folder / other / path.name).read_bytes()
        for path in (folder / "two").glob("*.csv")
        for other in ("one", "again")
    )
    return [
        verdict("limit.c on every pixel and iteration, over this", limit / cpu, 70, at_least=True),
        verdict("memory in GB", two.megabytes / 1000, 3),
        verdict("one worker over two", one.seconds / two.seconds, 1.7, at_least=True),
        verdict("tables that differ", differing, 0),
    ]


def merged(keys: object, more: object) -> object:
    if isinstance(keys, dict) and isinstance(more, dict):
        return keys | {name: merged(keys.get(name), own) for name, own in more.items()}
    return keys + more if isinstance(keys, list) and isinstance(more, list) else more


def make_land(name: str, folder: Path) -> Path:
    if name == "nation":
        return make_nation(SIDE, folder)
    if name == "province":  # a smaller nation, as one domain
        model = make_nation(PROVINCE_SIDE, folder)
        keys = yaml.safe_load(model.read_text(encoding="utf-8"))
        del keys["domains"], keys["variables"]["province"]
        model.write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
        return model
    rng, shape = np.random.default_rng(0), (SIDE, SIDE)
    layers = {
        "district": np.broadcast_to(1.0 + np.digitize(np.arange(SIDE), [20, 80]), shape),
        "biomass": rng.lognormal(4, 0.8, shape),
        "rate": rng.uniform(0.02, 0.5, shape),
        "soil": 1.0 + (rng.random(shape) < 0.001),
    }
    place = {"crs": "EPSG:6933", "transform": Affine(100, 0, 0, 0, -100, 1e6)}
    for layer, values in layers.items():
        path = folder / f"{layer}.tif"
        with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, dtype="float64", **place) as raster:
            raster.write(values, 1)
    keys = merged(yaml.safe_load(COMMON), yaml.safe_load(MORE[name]))
    (folder / "model.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
    return folder / "model.yaml"


def compared(model: Path, seed: int) -> tuple[pd.DataFrame, float, float]:
    """Each row's errors, the worst of the results' percentiles over sd, and the worst imbalance."""
    warnings.simplefilter("ignore", flintpy.InputWarning)
    exact, sampled = (
        flintpy.run(model, iterations=TRIED_ITERATIONS, seed=seed, land_sample=size, workers=1)
        for size in (None, "auto")
    )
    ours = sampled.to_xarray()
    truth, parts = exact.to_xarray(), []
    for kind in "flux", "stock":
        own = getattr(sampled, kind)
        keys = list(own.columns[: own.columns.get_loc("mean")])
        misses = np.sqrt(((ours[kind] - truth[kind]) ** 2).mean("iteration")).rename("miss")
        rows = getattr(exact, kind).merge(own, "left", keys, suffixes=("", "_sampled"))
        rows = rows.merge(misses.to_dataframe().reset_index(), "left", keys)
        parts.append(rows.assign(row=rows[keys].astype(str).agg(" ".join, axis=1)))
    rows = exact.results.merge(sampled.results, on="result", suffixes=("", "_sampled"))
    names = "result_" + rows["result"]
    misses = [float(np.sqrt(((ours[name] - truth[name]) ** 2).mean())) for name in names]
    parts.append(rows.assign(row=names, miss=misses))
    shifts = (rows[f"{end}_sampled"] - rows[end] for end in ("percentile_low", "percentile_high"))
    shift = max((own.abs() / rows["sd"]).max() for own in shifts)

    gained, lost = (
        ours.flux.sum(other).rename({own: "pool"}).reindex(pool=ours.pool, fill_value=0)
        for own, other in (("sink_pool", "src_pool"), ("src_pool", "sink_pool"))
    )
    gap = abs(ours.stock.diff("year") - (gained - lost)).max() / abs(ours.stock).max()
    units = sampled._run.outcome.sample.count
    return pd.concat(parts).assign(units=units), shift, float(gap)


def accuracy(folder: Path, seeds: int = 20, *lands: str) -> list[bool]:
    met = []
    for name in lands or [*MORE, "province", "nation"]:
        model = make_land(name, folder)
        with ProcessPoolExecutor() as pool:
            found = pool.map(partial(compared, model), range(seeds))
        tables, shifts, gaps = zip(*found, strict=True)
        rows = pd.concat(tables).fillna({"central_sampled": 0, "sd_sampled": 0, ERROR: 0})
        scale = rows["central"].abs().clip(lower=1e-6 * rows["central"].abs().max())
        central = ((rows["central_sampled"] - rows["central"]).abs() / scale).max()
        rows = rows[rows["sd"] > 1e-9 * scale]
        sd = (rows["sd_sampled"] / rows["sd"] - 1).abs().quantile(0.95)
        # One sample's error may be small by luck, so both are root mean squares over the seeds.
        squares = (rows[[ERROR, "miss"]].div(rows["sd"], axis=0) ** 2).groupby(rows["row"]).mean()
        ratios = np.sqrt(squares[ERROR] / squares["miss"])[squares["miss"] > 1e-12]
        low, middle, high = ratios.quantile([0.05, 0.5, 0.95])
        print(f"\n{name}: {seeds} seeds, samples of {rows['units'].median():,.0f} land units")
        print(f"stated over true error: {middle:.2f}, and {low:.2f} to {high:.2f} in 90% of rows")
        factor = max(high, 1 / low) if len(ratios) else 1
        met += [
            verdict("worst error of central, in 1e-9", central * 1e9, 1),
            verdict("error of sd in %, for 95% of the rows", 100 * sd, 2),
            verdict("worst error of a result's percentile, in sd", max(shifts), 0.1),
            verdict("factor between stated and true error", factor, 2),
            verdict("worst imbalance of carbon, in 1e-9", max(gaps) * 1e9, 1),
        ]
    return met


if __name__ == "__main__":
    part, *words = sys.argv[1:] or ["accuracy"]
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [*map(int, words[:1]), *words[1:]]
        sys.exit(not all({"speed": speed, "accuracy": accuracy}[part](Path(scratch), *arguments)))
