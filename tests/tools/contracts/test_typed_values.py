"""Values and files as people type and save them."""

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from rmc_lib import notebook as nb
from rmc_lib.tools.contracts.user_file import read_mapping


@pytest.mark.parametrize(
    ("reader", "typed", "meant"),
    [
        (nb.numbers, "[36, 40]", [36.0, 40.0]),
        (nb.numbers, "(36,40)", [36.0, 40.0]),
        (nb.numbers, "[[1, 30%], [0.3, 1]]", [[1.0, 0.3], [0.3, 1.0]]),
        (nb.numbers, np.array([36, 40]), [36.0, 40.0]),
        (nb.flag, "false", False),
        (nb.flag, "Yes", True),
        (nb.count, "1e5", 100_000),
        (nb.count, 1e5, 100_000),
        (nb.count, "100_000", 100_000),
        (nb.count, "010", 10),
        (nb.number, "6%", 0.06),
        (nb.number, " 6 % ", 0.06),
        (nb.number, "\u22120.5", -0.5),
        (nb.number, "50/250", 0.2),
        (nb.optional(nb.count), "None", None),
        (nb.list_of(nb.count), 20, [20]),
        (nb.kernel_name, "Matérn-5/2", "Matern52"),
    ],
)
def test_values_as_people_type_them(reader, typed, meant):
    assert repr(reader("x", typed)) == repr(meant)


@pytest.mark.parametrize(
    ("reader", "typed", "words"),
    [
        (nb.count, 2.5, "whole number"),
        (nb.count, True, "True"),
        (nb.count, "100,000", "comma"),
        (nb.numbers, "0,2", "comma"),
        (nb.numbers, "[0,2]", "comma"),
        (nb.numbers, "[36,5, 40]", "comma"),
        (nb.numbers, "[10,000]", "comma"),
        (nb.numbers, "[36, 40", "line 1"),
        (nb.number, "nan", "must be a number"),
        (nb.number, "1e999", "finite"),
        (nb.number, "1/0", "must be a number"),
        (nb.flag, "maybe", "true or false"),
        (nb.kernel_name, "gausian", "nearest is 'Gaussian'"),
        (nb.path_count, "1e12", "above the limit"),
    ],
)
def test_refusals_name_the_parameter_and_the_cause(reader, typed, words):
    with pytest.raises(ValueError, match=words) as caught:
        reader("my_setting", typed)
    assert "my_setting" in str(caught.value)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_printed_number_reads_back(value):
    assert nb.number("x", repr(value)) == value


CLEAN = "# Größe\nspot: [36, 40]\nrate: 6%\ngrid:\n  n_paths: 1e5\n"


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("Größe", "看跌期权").replace("6%", "6% # 利率").encode("gbk"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace("n_paths", "N paths").encode(),
    ],
)
def test_files_as_people_save_them(raw, tmp_path):
    (path := tmp_path / "sweep.yaml").write_bytes(raw)
    assert read_mapping(path) == {"spot": ["36", "40"], "rate": "6%", "grid": {"n_paths": "1e5"}}


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"", "nothing"),
        (b"spot:36", "space after each colon"),
        (b"spot: 36\nSpot: 40", "line 2: 'spot' is given twice"),
        (b"a: 1\nspot: [36\n", "line 3"),
        (bytes(range(128, 256)), "save the file as UTF-8"),
        (b"a: &x [1, *x]", "an alias holds itself"),
        (b"a: " + b"[" * 600, "not YAML"),
    ],
)
def test_faulty_files_are_explained(raw, words, tmp_path):
    (path := tmp_path / "sweep.yaml").write_bytes(raw)
    with pytest.raises(ValueError, match=words):
        read_mapping(path)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_a_windows_file_keeps_its_letters_and_its_hard_spaces_are_spaces(encoding, tmp_path):
    (path := tmp_path / "put.yaml").write_bytes("spot:\xa036\r\nlabel: Größe\r\n".encode(encoding))
    assert read_mapping(path) == {"spot": "36", "label": "Größe"}


def test_a_list_that_yaml_dumps_as_an_alias_is_read_twice(tmp_path):
    both = [0.2, 0.3]
    (path := tmp_path / "put.yaml").write_text(yaml.safe_dump({"vol": both, "dividend": both}))
    assert "*" in path.read_text()
    assert read_mapping(path) == {"vol": ["0.2", "0.3"], "dividend": ["0.2", "0.3"]}
