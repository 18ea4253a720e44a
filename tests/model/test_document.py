"""Model files as editors save them, and the limits on them."""

import re

import pytest

import flintpy
from flintpy.model.document import read_yaml

MODEL = """\
name: Forêt sèche
variables:
  rate: 1e-3      # a comment
  t:
    table:
      - {code: NO, v: 010}
    key: code
results:
  r: rate * t.v["NO"]
"""


@pytest.mark.parametrize(
    "saved",
    [
        MODEL.encode(),
        MODEL.encode("utf-8-sig"),
        MODEL.encode("utf-16"),
        MODEL.encode("utf-16-be"),
        MODEL.encode("cp1252"),
        MODEL.replace("\n", "\r\n").encode(),
        MODEL.replace("\n", "\r").encode(),
        MODEL.replace("\n", " \t\n").encode(),
        MODEL.replace(": ", ":\t").encode(),
        MODEL.replace(" ", "\u00a0").encode(),
        MODEL.replace('"NO"', "“NO”").encode(),
        f"---\n{MODEL}...\n".encode(),
        f"```yaml\n{MODEL}```\n".encode(),
    ],
    ids=range(13),
)
def test_a_model_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "model.yaml").write_bytes(saved)
    model = flintpy.Model.read(tmp_path / "model.yaml")
    assert model.name == "Forêt sèche"
    assert flintpy.run(model).results["central"][0] == pytest.approx(0.01)


@pytest.mark.parametrize("old", ["  ", "  r:"])
def test_tabs_in_an_indent_are_read_where_they_have_one_meaning(tmp_path, old):
    tabbed = re.sub(f"(?m)^({old})+", lambda m: m[0].replace(old.rstrip("r:"), "\t"), MODEL)
    (tmp_path / "model.yaml").write_text(tabbed, "utf-8")
    with pytest.warns(flintpy.InputWarning, match="a tab indents"):
        assert flintpy.run(tmp_path / "model.yaml").results["central"][0] == pytest.approx(0.01)


def test_a_tab_that_could_be_at_two_depths_is_refused(tmp_path):
    (tmp_path / "m.yaml").write_text("variables:\n  a:\n    x: 1\n\ty: 2\n")
    with pytest.raises(flintpy.InputError, match=r"m.yaml:4: .*indent with spaces"):
        read_yaml(tmp_path / "m.yaml")


def test_anchors_and_merge_keys_work(tmp_path):
    (tmp_path / "m.yaml").write_text("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}\n")
    assert read_yaml(tmp_path / "m.yaml")[0]["b"] == {"x": 1, "y": 3}


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)
)
CHAIN = "results: {r: v0}\nvariables:\n" + "".join(f"  v{n}: v{n + 1} + 1\n" for n in range(2000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: a model file is keys with values"),
        ("- a\n", ":1: a model file is keys with values"),
        ("name: x\n", "nothing to compute"),
        ("pools: [a]\n", "needs `time`"),
        ("name: x\npools: [a, b\n", ":3: this is not valid YAML"),
        ("name: !!python/object/apply:os.getcwd []\n", ":1: `name` must be a name"),
        ("name: !secret x\n", ":1: the tag"),
        ("name: x\nv: [0,5, 0,75]\n", ":2: is `0,5` one number or two"),
        ("time: {start: 2001-02-30, end: 2002}\n", ":1: `start` is no date"),
        ("time: {start: 2002, end: 2001}\n", "ends .* before it starts"),
        ("time: {start: 1, end: 9000, step: day}\n", "over 400,000 steps"),
        ("uncertainty: {iterations: 1e12}\n", "from 1 to 100,000,000"),
        ("pools: [a, a]\n", "names `a` twice"),
        ("a: &a [*a]\n", "nested more than 30 deep"),
        ("a: " + "[" * 100_000, "nested more than 30 deep"),
        ("a: " + "[1," * 100_000, "nested more than 30 deep"),
        (LAUGHS, "aliases expand to over 500,000 values"),
        ("#" * 2_000_000, "over 1,000,000 bytes"),
        (CHAIN, "each wait for the next"),
    ],
    ids=lambda given: given[:24],
)
def test_a_bad_model_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "model.yaml").write_text(text)
    with pytest.raises(flintpy.InputError, match=f"model.yaml.*{message}"):
        flintpy.run(tmp_path / "model.yaml")


def test_a_model_built_in_python_names_the_key_at_fault():
    with pytest.raises(flintpy.InputError, match=r"model: modules\[0\].rat: .*did you mean `rate`"):
        flintpy.run(
            flintpy.Model(
                time={"start": 2000, "end": 2000},
                pools=["src", "sink"],
                modules=[{"module": "transfer", "rat": 1}],
            )
        )
