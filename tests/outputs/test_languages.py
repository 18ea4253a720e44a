"""The report in French, Spanish and Portuguese."""

import re
import runpy
from html.parser import HTMLParser
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from landscapes import raster
from ruamel.yaml import YAML

import flintpy
from flintpy.commands import main
from flintpy.outputs import language

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

ROOT = Path(__file__).resolve().parents[2]
TOOL = runpy.run_path(str(ROOT / "tools/update_translations.py"))
OTHERS = ["fr", "es", "pt"]
FIELDS_AND_TAGS = re.compile(r"\{\w+\}|<code>.*?</code>|</?\w[^>]*>")
TEMPLATES = sorted((ROOT / "flintpy/outputs/report/templates").glob("*.html"))
# Units, formulas and people's names. Each name in the models below begins with `zz`.
EVERYWHERE = re.compile(
    r"zz\w*|atmosphere|tCO2e|CO2|CH4|N2O|AR5|\b(t|C|N|ha|r|\d+e|use|(log)?normal|gamma|weibull|beta"
    r"|forest|cropland|NO|NE|NA|IE|[A-H]|uniform|triangular"
    r"|Anderson-Darling|Kolmogorov-Smirnov|Shapiro-Wilk)\b"
)


class Words(HTMLParser):
    """What a reader or a screen reader meets, less code and what is marked as English."""

    def __init__(self, markup):
        super().__init__()
        self.skipping, self.texts = [], []
        self.feed(markup)
        self.words = set(re.findall(r"[^\W\d_]+", EVERYWHERE.sub(" ", " ".join(self.texts))))

    def handle_starttag(self, tag, attributes):
        if tag in ("code", "script", "style") or (("lang", "en") in attributes and tag != "html"):
            self.skipping.append(tag)
        shown = ("alt", "aria-label", "title", "data-name")
        self.texts += [value or "" for name, value in attributes if name in shown]

    def handle_endtag(self, tag):
        if self.skipping[-1:] == [tag]:
            self.skipping.pop()

    def handle_data(self, data):
        if not self.skipping:
            self.texts.append(data)


@pytest.mark.parametrize("code", OTHERS)
def test_each_message_has_a_translation_with_its_fields_and_tags(code):
    known, messages = TOOL["translations"](code), TOOL["messages"]()
    assert len(messages) > 300
    assert known.keys() == messages.keys(), "run tools/update_translations.py"
    for message in known:
        parts = [sorted(FIELDS_AND_TAGS.findall(text)) for text in (message, known[message])]
        assert known[message] and parts[0] == parts[1], message


@pytest.mark.parametrize("template", TEMPLATES, ids=lambda path: path.name)
def test_a_template_has_no_words_outside_its_messages(template):
    tree = jinja2.Environment().parse(template.read_text(encoding="utf-8"))
    markup = " ".join(node.data for node in tree.find_all(jinja2.nodes.TemplateData))
    assert Words(markup).words == set()


def every_feature(folder):
    for year, use in (2000, [[1, 1], [1, 2]]), (2002, [[1, 2], [2, 2]]):
        grid = raster(folder, f"use_{year}", use)
    normal = {"distribution": "normal", "sd": 0.1}
    sources = {
        "zz1": {"variable": "zzrate", "group": "zzg", "citation": "zzc", **normal},
        "zz2": {"variable": "zzmap", "per": "pixel", "range": 300, "combine": "add", **normal},
        "zz3": {"variable": "zzgas", **normal},
    }
    move = {"module": "transfer", "src": "zza", "name": "zzm"}
    keys = {
        "name": "zz",
        "time": {"start": "2001-03-01", "end": 2002},
        "land": {"grid": grid, "max_excluded": 30},
        "domains": "use0",
        "categories": {"zzk": "use"},
        "processes": True,
        "gwp": "AR5",
        "variables": {
            "use": {"raster": str(folder / "use_{year}.tif"), "as_of": "end"},
            "use0": grid,
            "zzmap": raster(folder, "map", [[1, 2], [3, np.nan]]),
            "zzrate": 900,
            "zzgas": 1,
        },
        "pools": {"zza": 50, "atmosphere": 0, "zzb": {"gas": "CH4"}},
        "modules": [
            move | {"sink": "atmosphere", "rate": "zzrate * zzmap"},
            move | {"sink": "zzb", "rate": "zzgas", "name": "zzn"},
        ],
        "scenarios": {"zzs": None, "zzt": {"zzrate": "zzrate / 2"}},
        "uncertainty": {
            "iterations": 100,
            "sources": sources,
            "correlations": [{"between": ["zz1", "zz3"], "r": 0.5}],
        },
        "results": {
            "zzr": {"net": "atmosphere", "by": ["year", "localdomain_id", "zzk", "process"]},
            "zzq": {
                "flux": {"src": "zza"},
                "annual": True,
                "where": {"zzk": [1, 2]},
                "label": "zz",
            },
            "zzp": {"area": True, "year": 2002, "domains": [1, 2], "scenario": "zzs"},
            "zzo": "zzq * 2",
        },
        "deductions": {"zzq": {"excess_over": 1}},
        "maps": {"zzmapped": {"net": "atmosphere", "annual": True}},
    }
    YAML().dump(keys, folder / "model.yaml")
    return folder / "model.yaml"


PAGES = {
    "run": lambda folder: [every_feature(folder)],
    "sensitivity": lambda folder: [every_feature(folder), "--sobol"],
    "run an inventory": lambda folder: [inventory(folder)],
    "run to credits": lambda folder: [credited(folder)],
    "calibrate": lambda folder: [observed(folder), "--folds", "zzsoil", "--iterations", "200"],
    "validate": lambda folder: [observed(folder)],
    "fit": lambda folder: [column(folder), "--column", "zz"],
}


def inventory(folder):
    rows = [{"zzid": "forest", "zzstock": 90, "citation": "zzc"}]
    rows += [{"zzid": "cropland", "zzstock": 5, "citation": ""}]
    follow = {"module": "land_use_change", "land_use": "zzuse", "biomass": "zza", "growth": 5}
    source = {"variable": "zzt.zzstock", "distribution": "normal", "sd": 1, "per": "row"}
    pd.DataFrame(rows).to_csv(folder / "zz.csv", index=False)
    keys = {
        "name": "zz",
        "time": {"start": 2001, "end": 2003},
        "variables": {
            "zzuse": "'forest' if year < 2003 else 'cropland'",
            "zzt": {"table": "zz.csv", "key": "zzid"},
        },
        "pools": ["atmosphere", "zza"],
        "modules": [follow | {"biomass_stock": "zzt.zzstock[zzuse]"}],
        "inventory": {"pools": {"living_biomass": "zza"}},
        "uncertainty": {"iterations": 20, "sources": {"zz1": source}},
    }
    YAML().dump(keys, folder / "model.yaml")
    return folder / "model.yaml"


def credited(folder):
    yearly = {"net": "atmosphere", "unit": "tCO2e", "by": "year"}
    chain = [{"rule": "fcpf"}, {"percent": 20, "name": "zzb"}, {"percent": 5}]
    source = {"variable": "zzx", "distribution": "normal", "sd": 1}
    keys = {
        "name": "zz",
        "time": {"start": 2001, "end": 2002},
        "variables": {"zzx": 9},
        "pools": ["atmosphere", "zza"],
        "modules": [{"module": "transfer", "src": "zza", "sink": "atmosphere", "rate": "zzx"}],
        "uncertainty": {"iterations": 20, "sources": {"zz1": source}},
        "results": {"zzr": yearly, "zze": {"value": "zzr / 2", "unit": "tCO2e"}},
        "deductions": {"zze": chain},
        "credits": {
            "reference_level": "zzr",
            "emissions": "zze",
            "periods": [2001, 2002],
            "deductions": [dict(step) for step in chain],
        },
    }
    YAML().dump(keys, folder / "model.yaml")
    return folder / "model.yaml"


def observed(folder):
    rows = [{"zzid": n, "ha": 1, "zzsoil": n % 2, "zzc": 20 * n + 99 * (n == 4)} for n in range(5)]
    plots = {"result": "zzr", "data": rows, "column": "zzc", "sd": 2}
    normal = {"distribution": "normal", "sd": 0.5}
    keys = {
        "name": "zz",
        "time": {"start": 2001, "end": 2001},
        "land": {"table": [dict(row) for row in rows], "area": "ha"},
        "domains": "zzid",
        "variables": {"zzx": 20, "zzy": 0},
        "pools": ["atmosphere", "zza"],
        "modules": [
            {"module": "transfer", "src": "atmosphere", "sink": "zza", "rate": "zzx * zzid + zzy"}
        ],
        "uncertainty": {"sources": {name: {"variable": name, **normal} for name in ("zzx", "zzy")}},
        "results": {"zzr": {"stock": "zza", "year": 2001, "by": "localdomain_id"}},
        "observations": {"zzo": plots | {"match": {"localdomain_id": "zzid"}}},
    }
    YAML().dump(keys, folder / "model.yaml")
    return folder / "model.yaml"


def column(folder):
    pd.DataFrame({"zz": [*(60 + 1.2**n for n in range(25)), 900]}).to_csv(folder / "zz.csv")
    return folder / "zz.csv"


def written(command, given, out, code):
    arguments = [command.split()[0], *map(str, given), "--out", str(out), "--language", code]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", PAGES)
def test_no_word_of_a_page_is_untranslated(command, tmp_path, monkeypatch):
    """In a language that keeps only each message's fields, any word left over is one."""
    known = TOOL["translations"]("fr")
    silent = {own: " ".join(["·", *FIELDS_AND_TAGS.findall(own)]) for own in known if known[own]}
    monkeypatch.setattr(language, "_catalogue", lambda code: silent)
    markup = written(command, PAGES[command](tmp_path), tmp_path / "out", "fr")
    assert markup.count("·") > 30
    assert Words(markup).words == set()
    # A point after one to three digits would be a decimal point.
    text = " ".join(Words(markup).texts).replace(flintpy.__version__, "")
    assert re.findall(r"\d\.\d|\d%|[1-9]\d?,\d{3},", text) == []


@pytest.mark.parametrize(
    ("code", "expected", "admission"),
    [
        ("fr", ["394\u202f121", "0,25", "90\xa0%", "demi-largeur"], "relue par personne"),
        ("es", ["394.121", "0,25", "90\xa0%"], "ninguna persona la ha revisado"),
        ("pt", ["394.121", "0,25", "90%"], "nenhuma pessoa a revisou"),
    ],
)
def test_numbers_are_written_as_the_reader_writes_them(code, expected, admission, tmp_path):
    source = {"variable": "a", "distribution": "normal", "sd": 9}
    keys = {"variables": {"a": 394121}, "results": {"small": "0.25", "large": "a"}}
    result = flintpy.run(flintpy.Model(**keys, uncertainty={"sources": {"a": source}}))
    result.write(tmp_path / "own", language=code)
    result.write(tmp_path / "en")
    own, english = ((tmp_path / name / "report.html").read_text("utf-8") for name in ("own", "en"))
    assert f'<html lang="{code}">' in own
    assert [text for text in [*expected, admission] if text not in own] == []
    assert "394,121" in english and "394,121" not in own and "language model" not in english
    tables = {(tmp_path / name / "results.csv").read_bytes() for name in ("own", "en")}
    assert len(tables) == 1


@pytest.mark.parametrize("wrong", ["de", "", 3, None])
def test_another_language_is_refused_before_anything_is_written(wrong, tmp_path):
    result = flintpy.run(flintpy.Model(results={"a": "1"}))
    with pytest.raises(flintpy.InputError, match=r"the choices are en, fr, es|must be text"):
        result.write(tmp_path / "out", language=wrong)
    assert not (tmp_path / "out").exists()


def test_one_language_leaves_nothing_behind_in_the_next(tmp_path):
    source = {"variable": "a", "distribution": "normal", "sd": 0.2}
    keys = {"variables": {"a": 1}, "results": {"r": "a"}, "deductions": {"r": "fcpf"}}
    result = flintpy.run(flintpy.Model(**keys, uncertainty={"sources": {"a": source}}))
    for code, needless in ("en", "at the 90% level"), ("es", "al nivel de confianza"):
        result.write(tmp_path, language=code)
        assert needless not in (tmp_path / "report.html").read_text("utf-8")
