"""Tables and settings as spreadsheets, Windows and people save them."""

import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import DataError, MissingInputError, SettingsError
from bids_app.inputs import tsv
from bids_app.inputs.cells import with_points
from bids_app.inputs.events.table import read_events
from bids_app.inputs.layout.filters import Filters, read_filter_file
from bids_app.inputs.participants import read_participants
from bids_app.inputs.tsv import read_table
from bids_app.notes import Notes
from bids_app.storage import text
from bids_app.storage.text import read_json, read_toml
from tests.support.notes import warned

EVENTS = "onset\tduration\ttrial_type\n1.5\t0\tgrün\n1202.25\tn/a\t01\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="events.tsv"):
        (path := tmp_path / name).write_bytes(content.encode() if type(content) is str else content)
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(EVENTS.encode(encoding) for encoding in ENCODINGS),
        *(EVENTS.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\t\t\n", "\t\n")),
        *(EVENTS.replace("trial_type", name) for name in ("value", "Trial Type", "TRIAL-TYPE")),
        *(EVENTS.replace("1202.25", n) for n in ("1,202.25", "1 202.25", "1.20225E+03")),
        *(f"{title}\n{EVENTS}" for title in ("Run 1, exported today", "Run 1\t\t", "\ufeff")),
        EVENTS.replace("\t", " \t\u00a0").replace("onset", "Onset"),
        EVENTS.replace("grün", ' "grün" '),
        EVENTS.replace(".", ","),
        EVENTS.replace(".", ",").replace("1202", "1.202"),
        EVENTS.replace("1.5", "1,5"),
        EVENTS.replace("\t", ","),
        "sep=;\n" + EVENTS.replace(".", ",").replace("\t", ";"),
        unicodedata.normalize("NFD", EVENTS),
    ],
)
def test_events_as_people_save_them(content, saved):
    events = read_events(saved(content), Notes())
    assert events.drop(columns="line").to_numpy().tolist() == [[1.5, 0, "grün"], [1202.25, 0, "01"]]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (EVENTS.replace("1.5", "1,500"), "Line 2 has the onset '1,500'"),
        (EVENTS.replace("1.5", "1,500").replace("1202.25", "2,250"), "the onset '1,500'"),
        (EVENTS.replace("1.5", "1.500").replace("1202.25", "2,25"), "the onset '2,25'"),
        (EVENTS.replace("1.5", "01. Mai"), "the onset '01. Mai'"),
        (EVENTS.replace("\t", " "), "separated by tabs"),
        (EVENTS.replace("\tn/a", ""), "Line 3 has 2 cells"),
        (EVENTS.replace("\t", ",").replace(".", ","), "Line 2 has 4 cells"),
        (EVENTS.replace("grün", '"grün').replace("01", '01"'), "ends on line 3 holds a row"),
        ("0.5\t0\tblau\n" + EVENTS, "Line 1 is a row above"),
        (EVENTS.encode("utf-16")[:-1], "not plain text"),
        (b"PK\x03\x04\x14\x00\x06\x00", "not plain text"),
    ],
)
def test_ambiguous_events_are_refused(content, phrase, saved):
    with pytest.raises(DataError, match=phrase):
        read_events(saved(content), Notes())


def test_a_code_page_is_told_where_it_spells_a_name(saved):
    read_events(saved(EVENTS.encode("cp1252")), notes := Notes())
    assert "Windows-1252): grün" in warned(notes, "not-utf8")
    mixed = EVENTS.encode().replace("ü".encode(), "ü".encode() + "ß".encode("cp1252"))
    assert read_events(saved(mixed), Notes()).trial_type[0] == "grüßn"
    elsewhere = "onset\ttrial_type\tnote\n1\ta\tпусто\n".encode("cp1251")
    for content in (EVENTS, elsewhere):
        assert len(read_events(saved(content), notes := Notes()))
        assert not notes.warnings


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", " "), (".", "'"), (",", ".")]),
)
def test_a_number_is_read_rightly_or_not_at_all(digits, decimals, marks):
    decimals = decimals or (marks[1] == ".")  # 1.234 alone is what BIDS says it is
    numbers = [number / 10**decimals for number in digits]
    cells = [f"{n:,.{decimals:d}f}".translate({46: marks[0], 44: marks[1]}) for n in numbers]
    for number, cell in zip(numbers, with_points({"x": cells}).get("x", cells), strict=True):
        if "," in cell:
            assert len(cell.rpartition(",")[2]) == 3
        else:
            assert float(cell) == number


def test_another_column_tells_a_decimal_comma_but_never_changes_a_point(saved):
    rows = read_table(saved("onset\tduration\trt\ttrial_type\n1,500\t0,1\t1.250\t1,2\n"), [])
    assert rows == {2: {"onset": "1.500", "duration": "0.1", "rt": "1.250", "trial_type": "1,2"}}


def test_participants_whose_labels_a_spreadsheet_changed(saved, tmp_path):
    rows = "Participant ID;Age;Group\r\n1;3,5;bébé\r\n;;\r\nSUB-02 ;4;b\r\nsub-a7;;b\r\n4;5;b\r\n"
    saved(rows.encode("cp1252"), "participants.tsv")
    table = read_participants([tmp_path], ["age", "group"], ["01", "02", "A7", "04", "004"])
    assert [*table.cells["age"]] == ["01", "02", "4"]  # 4 could be either
    assert table.numbers("age", ["4", "01", "02"]).tolist() == [5, 3.5, 4]
    assert table.words("group") == {"01": "bébé", "02": "b", "A7": "b", "4": "b"}
    assert "bébé" in warned(table, "not-utf8")
    saved("participant_id\tage\nsub-01\t3\n1\t4\n", "participants.tsv")
    assert read_participants([tmp_path], ["age"], ["01", "1"]).cells["age"] == {"01": "3", "1": "4"}
    with pytest.raises(DataError, match="repeats sub-01"):
        read_participants([tmp_path], ["age"], ["01"])


def test_the_case_of_a_group_counts_only_in_a_short_code(saved, tmp_path):
    rows = ["participant_id\tgroup\tgene", "1\tControl\tAa", "2\tcontrol\taa", "3\tcontrol\taa"]
    saved("\n".join([*rows, "\tmean\t", "\tsd\t"]), "participants.tsv")
    table = read_participants([tmp_path], ["group", "gene"])
    assert table.words("group") == dict.fromkeys("123", "control")
    assert len(table.warnings) == 1
    assert "'Control' was taken as 'control'" in warned(table, "group-respelled")
    with pytest.raises(DataError, match="both 'Aa' and 'aa'"):
        table.words("gene")


def test_an_unfetched_participants_table_is_not_passed_over(saved, tmp_path):
    saved("participant_id\tage\nsub-01\t3\n", "participants.tsv")
    (first := tmp_path / "first").mkdir()
    (first / "participants.tsv").symlink_to("never-fetched")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_participants([first, tmp_path], ["age"])


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_settings_and_sidecars_as_windows_saves_them(encoding, saved, caplog):
    path = saved('# März\r\n[epochs]\r\nconditions = ["grün"]\r\n'.encode(encoding), "study.toml")
    assert read_toml(path, SettingsError) == {"epochs": {"conditions": ["grün"]}}
    assert ("Windows-1252): grün" in caplog.text) == (encoding == "cp1252")
    assert read_json(saved('{\r\n"Unit": "µV"}'.encode(encoding), "a.json")) == {"Unit": "µV"}


def test_accents_typed_on_a_mac_match_those_of_a_table(saved):
    path = saved(unicodedata.normalize("NFD", 'conditions\u00a0= ["grün"]'), "study.toml")
    assert read_toml(path, SettingsError) == {"conditions": ["grün"]}


@pytest.mark.parametrize(
    ("content", "allowed"),
    [
        ('{"session": 1}', ["1", "01"]),
        ('{"Session ": [1.0, "ses-10"]}', ["1", "01", "10"]),
        ('{"EEG": {"session": "01"}}', ["01"]),
    ],
)
def test_a_number_in_a_filter_stands_for_its_padded_label(content, allowed, saved):
    filters = Filters(queries=read_filter_file(saved(content, "filter.json")))
    assert [s for s in ("1", "01", "10") if filters.allow_recording({"ses": s}, "eeg")] == allowed


@pytest.mark.parametrize(
    ("content", "phrase"),
    [('{"a": 1, "a": 2}', "'a' two values"), ("[" * 10**5, "too deeply"), ("{“a”: 1}", "straight")],
    ids=["repeated", "deep", "curly"],
)
def test_unusable_json(content, phrase, saved):
    with pytest.raises(DataError, match=phrase):
        read_json(saved(content, "a.json"))


def test_the_limits_on_size(saved):
    with (path := saved("")).open("wb") as file:
        file.truncate(text.LARGEST_FILE + 1)
    for read in (lambda: read_table(path, []), lambda: read_json(path)):
        with pytest.raises(DataError, match="limit of 50 MB"):
            read()
    with pytest.raises(SettingsError, match="limit of 1 MB"):
        read_toml(saved("#" * (text.LARGEST_SETTINGS + 1)), SettingsError)
    with pytest.raises(DataError, match="limit of 500,000 lines"):
        read_table(saved("onset\n" + "1\n" * tsv.MOST_LINES), [])
    with pytest.raises(DataError, match="limit of 10,000,000 cells"):
        read_table(saved("onset" + "\t" * (tsv.MOST_CELLS + 1)), [])
