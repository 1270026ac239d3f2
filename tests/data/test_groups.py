"""Reading groups, and the matrix of their contacts."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

import jsir
from jsir.data import extended, from_record, members, record, total
from jsir.likelihoods._blocks import blocks_for

PEOPLE = {"young": 1000, "middle": 3000, "old": 2000}
CONTACTS = "age,young,middle,old\nold,1,1.5,4\nyoung,9,3,2\nmiddle,1,6,1\n"
MATRIX = [[9, 3, 2], [1, 6, 1], [1, 1.5, 4]]


def table(days=range(1, 7), people=PEOPLE):
    rows = [(d, name, n, d * (k + 1)) for k, (name, n) in enumerate(people.items()) for d in days]
    return pd.DataFrame(rows, columns=["day", "age", "population", "cases"])


def read(frame, contacts=CONTACTS, **options):
    contacts = StringIO(contacts) if isinstance(contacts, str) else contacts
    return jsir.read(frame, groups="age", contacts=contacts, cumulative=False, **options)


@pytest.mark.parametrize(
    "contacts",
    [
        CONTACTS,
        CONTACTS.removeprefix("age"),
        CONTACTS.removeprefix("age,"),
        CONTACTS.replace(",", ";").replace(".", ",").replace("old", " Old"),
        pd.read_csv(StringIO(CONTACTS)),
        pd.read_csv(StringIO(CONTACTS), index_col=0),
        MATRIX,
    ],
)
def test_contacts_go_by_name_and_not_by_place(contacts):
    series = read(table(), contacts)
    assert series.groups == tuple(PEOPLE) and not series.notes
    assert series.contacts.tolist() == MATRIX
    assert series.cases.tolist() == np.outer(range(1, 7), [1, 2, 3]).tolist()
    assert series.columns["population"][0].tolist() == list(PEOPLE.values())


def test_groups_may_be_named_by_numbers():
    series = read(table(people={"2": 100, "1": 100}), ",1,2\n1,5,1\n2,1,3\n")
    assert series.groups == ("1", "2") and series.cases[0].tolist() == [2, 1]
    assert series.contacts.tolist() == [[5, 1], [1, 3]]


def test_a_wide_table_takes_its_populations_by_name():
    wide = table().pivot(index="day", columns="age", values="cases").reset_index()
    series = read(wide, population=PEOPLE)
    assert series.columns["population"][0].tolist() == list(PEOPLE.values())
    assert series.cases[0].tolist() == [1, 2, 3]


def test_only_the_rows_at_the_end_of_the_file_are_late():
    series = read(table().query("age != 'old' or day < 4"), late=[0.5, 0.3, 0.2])
    complete = series.columns["report.complete"]
    assert complete[-2:, 0].tolist() == [0.8, 0.5] and np.all(complete[:3] == 1)


@pytest.mark.parametrize(
    ("contacts", "words"),
    [
        (CONTACTS.replace("old", "older"), "a group 'old' that the contacts lack.*older"),
        (CONTACTS.replace("\nold", "\nelder"), "a row for 'elder' but no column"),
        (CONTACTS.replace("middle,1,6", "old,1,6"), "more than one row for 'old'"),
        (CONTACTS.replace("9,3", "-9,3"), "of 'young' with 'young' are -9"),
        (CONTACTS.replace("3,2", "3,"), "of 'young' with 'old' are no number"),
        (CONTACTS.replace("9,3,2", "0,0,0"), "'young' has no contacts"),
        (
            ",young,middle,old,x\n" + "".join(f"{n},1,1,1,1\n" for n in (*PEOPLE, "x")),
            "'x' that the data lack",
        ),
        (CONTACTS.replace(",", "\t").replace("1.5", "1,500"), "decimals or thousands"),
        ("contacts\n3\n", "no matrix of contacts"),
        ([[1, 2], [3, 4]], "3 by 3"),
        (None, "option `contacts`"),
    ],
)
def test_bad_contacts_are_refused_with_their_cause(contacts, words):
    with pytest.raises(jsir.InputError, match=words):
        read(table(), contacts)


def test_bad_groups_are_refused_with_their_cause():
    with pytest.raises(jsir.InputError, match="'young' has no population"):
        read(table().drop(columns="population"))
    with pytest.raises(jsir.InputError, match="its own population"):
        read(table(), population=6000)
    with pytest.raises(jsir.InputError, match="option `groups`"):
        jsir.read(table(), contacts=MATRIX)
    with pytest.raises(jsir.InputError, match=r"In group 'old'.*larger than the population"):
        read(table(people=PEOPLE | {"old": 5}))
    shifted = table().assign(day=lambda x: x["day"] + 0.5 * (x["age"] == "old"))
    with pytest.raises(jsir.InputError, match="do not line up"):
        read(shifted)


def test_a_row_for_everyone_is_left_out_and_a_transposed_matrix_is_noted():
    series = read(table(people=PEOPLE | {"all": 6000}))
    assert series.groups == tuple(PEOPLE) and "'all' is the sum" in series.notes[0]
    assert "swapped" in read(table(), np.transpose(MATRIX)).notes[0]


def test_a_group_that_begins_late_has_missing_reports():
    series = read(table().query("age != 'old' or day > 2"))
    assert np.isnan(series.cases).sum(axis=0).tolist() == [0, 0, 2]
    assert total(series).cases[2:].tolist() == [18, 24, 30, 36]
    assert 3 < total(series).cases[0] < 9  # the missing group is taken to have its usual share


def test_each_series_of_a_stack_has_its_groups():
    both = pd.concat([table().assign(land="a"), table().query("age != 'old'").assign(land="b")])
    options = {"groups": "age", "contacts": StringIO(CONTACTS), "cumulative": False}
    whole, lacking = jsir.read_stack(both, "land", **options)
    assert whole.groups == tuple(PEOPLE) and "'old' that the data lack" in lacking.reason


def test_groups_keep_their_streams_and_delays_when_saved_and_extended():
    frame = table().assign(deaths=lambda x: x["cases"] // 2)
    series = read(frame, delays=[0.5, 0.5], streams={"deaths": [0, 0.5, 0.5]})
    longer = extended(from_record(record(series), None, "again"), 2)
    assert longer.cases.shape == longer.streams["deaths"].cases.shape == (8, 3)
    old = members(longer)[2]
    assert old.name == "old" and old.streams["deaths"].cases[:6].tolist() == [1, 3, 4, 6, 7, 9]
    assert np.array_equal(old.delays, series.delays) and longer.contacts.tolist() == MATRIX
    assert series.to_pandas().query("group == 'middle'")["cases"].tolist() == [2, 4, 6, 8, 10, 12]


def test_blocks_are_of_groups_that_meet_each_other():
    pairs = np.kron(np.eye(3), [[5, 4], [4, 5]]) + 0.1
    assert blocks_for(pairs) == (0, 0, 1, 1, 2, 2)
    assert blocks_for(np.eye(6) + 0.01) == tuple(range(6))
    assert set(blocks_for(np.ones((20, 20)))) == set(blocks_for(np.eye(4))) == {0}
