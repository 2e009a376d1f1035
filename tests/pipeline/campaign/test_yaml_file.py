"""The YAML reader on its own, as the cluster set-up uses it."""

import pytest

from pipeline.campaign.errors import CampaignError
from pipeline.campaign.reading.yaml_file import read_yaml


def read(tmp_path, text):
    path = tmp_path / "file.yaml"
    path.write_text(text, encoding="utf-8")
    return read_yaml(path)


def test_scalars_follow_yaml_1_2(tmp_path):
    document = read(tmp_path, "[12:00:00, no, 010, 1e-3, '7', true, ~, 2024-01-02, 1.10]")
    assert document.data() == ["12:00:00", "no", 10, 0.001, "7", True, None, "2024-01-02", 1.1]
    assert document.data(as_text=True)[2:] == [
        "010",
        "1e-3",
        "7",
        "true",
        None,
        "2024-01-02",
        "1.10",
    ]


def test_lines_aliases_and_merges(tmp_path):
    document = read(
        tmp_path, "# one\na: &x\n  b: 1\n  c:\n    - 2\n    - 3\nd:\n  <<: *x\n  b: 4\n"
    )
    assert document.data()["d"] == {"b": 4, "c": [2, 3]}
    places = [("a",), ("a", "c", 1), ("d", "b"), ("d", "c"), ("d", "absent")]
    assert [document.line(place) for place in places] == [2, 6, 9, 4, 7]
    assert str(document.error(("d",), "Why.")) == f"{tmp_path / 'file.yaml'}, line 7: Why."


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 30))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99))


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("a: 1\nb: 2\na: 3\n", 3, "twice, first on line 1"),
        ("a:\n\tb: 1\n", 2, "tab"),
        ("a: 1\nb: [1, 2\nc: 3\n", 2, "Close each bracket"),
        ("a: 1\nb: 'open\nc: 3\n", 2, "Close each bracket and quote"),
        ("a: 1\nb:2\nc: 3\n", 2, "colon and a space"),
        ("a: 1\nb = 2\nc: 3\n", 2, "colon and a space"),
        ("a: 1\n  b: 2\n", 2, "indentation"),
        ("a: 1\n---\nb: 2\n", 3, "second document"),
        ("a: 1\nb: \x00\n", 2, "control character"),
        ("a: !!python/object/apply:print [1]\n", 1, "tag"),
        ("a: &loop [*loop]\n", 1, "anchor"),
        ("a: {{b: 1}}\n", 1, "key must be a word"),
        ("a: " + "[" * 200, 1, "nested more than 32"),
        (TOWER, 32, "nested more than 32"),
        (BOMB, 16, "more than 200,000 values"),
        ("[" + "1," * 200_001 + "]", None, "more than 200,000 values"),
        ("#" * (2**20 + 1), None, "1 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(tmp_path, text, line, words):
    with pytest.raises(CampaignError, match=words) as caught:
        read(tmp_path, text)
    assert caught.value.line == line


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(CampaignError, match="cannot be read"):
            read_yaml(path)
