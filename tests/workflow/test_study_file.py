"""Studies in TOML files, and the tables that they point to."""

import pytest

from wavematch.workflow.errors import InputError
from wavematch.workflow.study import Parameter, Target, load_study

STUDY = """seed = 3
[parameters]
"β" = { min = 0.1, max = 0.5 }
[targets]
"I[10]" = { value = 150, sd = 20 }
"""
WITH_TABLE = 'parameters = "parameters.csv"\n[targets]\ny = { value = 1, sd = 1 }\n'


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "study.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(path)

    return load


@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        "# décès\n".encode("cp1252") + STUDY.encode(),
    ],
    ids=["bom", "utf-16", "crlf", "cr", "code page in a comment"],
)
def test_saved_forms(load, content):
    study = load(content)
    assert study.seed == 3
    assert study.parameters == {"β": Parameter(0.1, 0.5)}
    assert study.targets == {"I[10]": Target(150, 20)}


def test_a_name_in_a_code_page_is_refused(load):
    with pytest.raises(InputError, match="line 3: the file is not UTF-8"):
        load(STUDY.encode("cp1253"))


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("I[20] = { value = 1, sd = 1 }", 'needs quotes: "I[20]" = '),
        ("γ = { value = 1, sd = 1 }", 'needs quotes: "γ" = '),
        ("[targets.I[20]]", "needs quotes"),
        ("“y” = { value = 1, sd = 1 }", "curly quotes"),
        (r'python = "C:\Users\me\model.py:f"', "forward slashes"),
        ('"I[10]" = { value = 1, sd = 1 }', "given twice"),
        ("y = { value = 0,5, sd = 1 }", "decimal point"),
        ("y = { value = .5, sd = 1 }", "digit on each side"),
        ("y = { value = 1e3 sd = 1 }", "with commas"),
        ("y = { value: 1, sd: 1 }", "Put ="),
        ("y = { value = −1, sd = 1 }", "minus sign"),
        ("stop_early = True", "lower case"),
        ("builtin = seir", "Text needs quotes"),
        ('builtin = "seir', "not closed"),
    ],
)
def test_syntax_errors_have_a_line_and_a_hint(load, line, hint):
    with pytest.raises(InputError, match=r"study\.toml, line 6") as caught:
        load(f"{STUDY}{line}\n")
    assert hint in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STUDY.replace("[targets]", "[target]"), "Did you mean 'targets'"),
        ("replicates = 5\n" + STUDY, r"belongs in the \[waves\] table"),
        (STUDY + 'parameters = "p.csv"', "at the top, above the first"),
        (STUDY + '[waves]\ntargets = "t.csv"', "at the top, above the first"),
        (STUDY + "prev.male = { value = 1, sd = 1 }", 'needs quotes: "prev.male"'),
        (STUDY + "[waves]\ncutoff = nan", "cutoff is nan, but it must be a finite number"),
        (WITH_TABLE, r"parameters\.csv does not exist"),
    ],
)
def test_mistakes_name_the_file(load, content, message):
    with pytest.raises(InputError, match=rf"(?s)study\.toml.*{message}"):
        load(content)


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/p.csv").write_text("Ranges\n\nParameter;Lower;Upper;Source\nk;0,5;2;me\n")
    (tmp_path / "data/t.csv").write_text('"","val","sigma"\n"de\u0301ce\u0300s",4,1\n', "utf-8")
    (tmp_path / "model.py").write_text("def simulate(parameters, rng):\n    return {}\n")
    (tmp_path / "study.toml").write_text(
        "parameters = 'data\\p.csv'\ntargets = 'data/t.csv'\n"
        "[simulator]\npython = 'model.py:simulate'\n"
    )
    study = load_study(tmp_path)
    assert study.parameters == {"k": Parameter(0.5, 2)}
    assert study.targets == {"décès": Target(4, 1)}
    assert study.simulator.folder == tmp_path.resolve()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,min,max\na,0,1\n\nb,2,1\n", r"parameters\.csv, row 4 \('b'\): min \(2\) is above"),
        ("name,min,max\na,0,1\na,0,2\n", "row 3.*given twice"),
        ("name,min,max\na,0,\n", "max is missing"),
        ("name,min\na,0\n", "no column for 'max'"),
        ("name,min,max,scal\na,1,2,log\n", "misspelt 'scale'"),
        ("name,min,max\n#a,0,1\n", "commented out"),
    ],
)
def test_mistakes_in_a_table(load, tmp_path, table, message):
    (tmp_path / "parameters.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        load(WITH_TABLE)
