"""Files as people save and type them."""

import json
import pickle

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gusto_planner.files import FileError, load_problem
from gusto_planner.files.syntax import MAX_BYTES, read_document


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(write, text, suffix, newline, encoding):
    expected = yaml.safe_load(text)
    if suffix == "json":
        text = json.dumps(expected, indent=1, ensure_ascii=False)
    path = write(text.replace("\n", newline).encode(encoding), f"problem.{suffix}")
    assert read_document(path) == expected
    assert load_problem(path).world.obstacles[0].name == "Kühler"


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1e-3", 1e-3),
        ("1E-3", 1e-3),
        ("5", 5),
        ('"0.5"', 0.5),
        ("' 0.5 '", 0.5),
        (".5", 0.5),
        ("+2.", 2),
        ("010", 10),
        ("09", 9),
        ("1e\u22121", 0.1),
        ("\u00a00.5", 0.5),
        ("!!float 2", 2),
    ],
)
def test_spellings_of_a_number(write, text, typed, value):
    problem = load_problem(write(text.replace("clearance: 0.05", f"clearance: {typed}")))
    assert problem.clearance == value


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ("clearance: 0.05", "clearance: 0,05", "clearance", "0,05 has a decimal comma"),
        ("clearance: 0.05", 'clearance: "0,05"', "clearance", "0,05 has a decimal comma"),
        ("mass: 9.5", "mass: 9,5", "robot.mass", "9,5 has a decimal comma"),
        ("radius: 0.4", "radius: 0,4", "world.obstacles[0].radius", "0,4 has a decimal comma"),
        ("[3, 0.5, 0]", "[3, 0,5, 0]", "world.obstacles[0].center", "decimal comma"),
        ("[3, 0.5, 0]", "[3,0, 0,5, 1,0]", "world.obstacles[0].center", "decimal comma"),
        ("[6, 0, 0]", "[6, 0]", "goal.position", "expected 3 numbers, got 2"),
        ("[6, 0, 0]", "6 0 0", "goal.position", "a list of 3 numbers"),
        ("[6, 0, 0]", "fre", "goal.position", "did you mean 'free'?"),
        ("[6, 0, 0]", "[6, .nan, 0]", "goal.position[1]", "finite"),
        ("0.05", "NaN", "clearance", "finite"),
        ("0.05", "-.inf", "clearance", "finite"),
        ("0.05", "1e999", "clearance", "finite"),
        ("0.05", "9" * 5000, "clearance", "finite"),
        ("0.05", "1e200", "clearance", "beyond the limit"),
        ("0.05", "true", "clearance", "expected a number, got True"),
        ("0.05", "no", "clearance", "expected a number, got 'no'"),
        ("0.05", "", "clearance", "got nothing"),
        ("0.05", "5 cm", "clearance", "SI units"),
        ("0.05", "0x10", "clearance", "expected a number"),
        ("final_time: 90", "final_time: 1:30", "final_time", "got '1:30'"),
        ("final_time: 90", "final_time: [10, 90]", "final_time", "{min"),
        ("clearance", "clearence", "clearence", "did you mean 'clearance'?"),
        ("clearance", "CLEARANCE", "CLEARANCE", "did you mean 'clearance'?"),
        ("center", "centre", "world.obstacles[0].centre", "did you mean 'center'?"),
        ("type", "tpye", "world.obstacles[0].tpye", "did you mean 'type'?"),
        ("sphere", "shpere", "world.obstacles[0].type", "did you mean 'sphere'?"),
        ("mass: 9.5", "mass:9.5", "robot.mass:9.5", "space after the colon"),
        ("mass: 9.5", "mass: 9.5, mass: 3", "robot.mass", "repeated"),
        ("final_time: 90", "final_time: 90\nclearance: 0", "clearance", "line 13: this key is rep"),
        ("  obstacles", "\tobstacles", "", "tabs"),
        ("[6, 0, 0]}", "[6, 0, 0]", "", "starts on line 11"),
        ("final_time: 90", "final_time: 90\n---\nclearance: 1", "", "second YAML document"),
        ("0.05", "!!python/object/apply:math.sqrt [4]", "clearance", "not allowed"),
        ("0.05", "&a [*a]", "clearance[0]", "anchor"),
        ("0.05", "0.05\x07", "", "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_names_its_key_and_cause(refusal, text, old, new, key, cause):
    assert old in text
    error = refusal(text.replace(old, new))
    assert error.key == key
    assert cause in error.cause


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ('"mass": 9.5', '"mass": 9,5', "mass", "9,5 has a decimal comma"),
        ("0.15, 0.14", "0,05, 0.14", "inertia", "0,05 has a decimal comma"),
        ('"radius": 0.4', '"radius": 0.4, "radius": 1', "world.obstacles[0].radius", "repeated"),
        ('"mass": 9.5', '"mass": NaN', "robot.mass", "finite"),
        ('"mass": 9.5', '"mass": true', "robot.mass", "expected a number"),
        ("90}", "90,}", "", "no comma before"),
        ("90}", "90 // seconds\n}", "", "no comments"),
    ],
)
def test_slips_in_json(refusal, text, old, new, key, cause):
    error = refusal(json.dumps(yaml.safe_load(text)).replace(old, new), "problem.json")
    assert error.key == key
    assert cause in error.cause


def test_names_may_be_in_capitals(write, text):
    text = text.replace("sphere", "Sphere").replace("[6, 0, 0]", "FREE")
    problem = load_problem(write(text))
    assert (problem.world.obstacles[0].radius, problem.goal["position"]) == (0.4, "free")
    assert load_problem("Station").model.mass == 9.584


def test_anchors_and_merges(write):
    document = read_document(write("a: &a {x: 1, y: [2]}\nb: {x: 3, <<: *a}\nc: *a\n"))
    assert document["b"] == {"x": 3, "y": [2]}
    assert document["c"] == {"x": 1, "y": [2]}


def test_aliases_cannot_expand_without_bound(refusal):
    wide = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, 12)]
    assert "aliases expanded" in refusal("\n".join(["a0: &a0 [1]", *wide])).cause
    deep = [f"a{i}: &a{i} [*a{i - 1}]" for i in range(1, 99)]
    assert "nested deeper" in refusal("\n".join(["a0: &a0 [1]", *deep])).cause


@pytest.mark.parametrize("name", ["problem.yaml", "problem.json"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[" * 40 + "]" * 40, "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        (" " * (MAX_BYTES + 1), "larger than the limit of 16 MB"),
        ("", "is empty"),
        ("```yaml\nmodel: dubins\n```", "Markdown fence"),
        ('{"notes": "表"}'.encode("cp932"), "as UTF-8"),
        ("[1, 2]", "expected keys with values"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
    ],
    ids=["deep", "deeper", "large", "empty", "fenced", "shift_jis", "list", "binary"],
)
def test_what_is_no_problem_file(refusal, name, content, cause):
    assert cause in refusal(content, name).cause


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileError, match=r"there is no file .*gone\.yaml"):
        load_problem(tmp_path / "gone.yaml")
    with pytest.raises(FileError, match="is a folder"):
        load_problem(tmp_path)


def test_the_error_survives_pickling():
    assert str(pickle.loads(pickle.dumps(FileError("a.yaml", "b", "c")))) == "a.yaml: b: c"


@settings(
    max_examples=300,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, 420), st.integers(0, 12), st.text("[]{},:-&*!#'\"\n\t 09.e?<|é", max_size=5))
def test_a_damaged_file_loads_or_is_refused_by_name(write, text, at, cut, patch):
    path = write(text[:at] + patch + text[at + cut :])
    try:
        assert load_problem(path).model.dimension == 3
    except FileError as error:
        assert str(error).startswith(str(path))
