"""Floors for Prebid. tests/adapters/test_prebid_page.py loads them into Prebid.js itself."""

import copy
import json

import pytest

from bidlens import InputError, Result
from bidlens.answers.prebid import prebid_floors
from support.selling import Buyers, prices_up_to, sell, uniform


@pytest.fixture(scope="module")
def sold():
    return sell(Buyers(uniform(2), prices_up_to(10, price_per=1000)), 1000, 0).agent.result().data


def labelled(data, *labels, scale=1, **rules):
    """A result whose segments, from the busiest, have the reserves 1, 2, ... and whose default is 9."""
    data = copy.deepcopy(data)
    data["rules"] |= {key: data["rules"][key] * scale for key in ("max_price", "tick")} | rules
    data["prices"] = [price * scale for price in data["prices"]]
    data["reserve"]["price"] = 9 * scale
    part = {key: data[key] for key in ("prices", "market")}
    data["segments"] = {
        label: part | {"auctions": 100 - number, "reserve": data["reserve"] | {"price": number * scale}}
        for number, label in enumerate(labels, 1)
    }
    return Result(data)


@pytest.mark.parametrize(
    ("labels", "fields", "values"),
    [
        ([], ["adUnitCode"], {"*": 9}),
        (["Top", "side", "top"], ["adUnitCode"], {"top": 1, "side": 2, "*": 9}),
        (["a.com", "www.b.org", "(other)"], ["domain"], {"a.com": 1, "www.a.com": 1, "www.b.org": 2, "*": 3}),
        (["top|1x1"], ["adUnitCode", "size"], {"top|1x1": 1, "top|*": 1, "*|*": 9}),
        (
            ["banner|1x1", "banner|2x2", "video|3x3"],
            ["mediaType", "size"],
            {"banner|1x1": 1, "banner|2x2": 2, "video|3x3": 3, "banner|*": 2, "video|*": 3, "*|*": 9},
        ),
        (["banner|*", "banner|2x2"], ["mediaType", "size"], {"banner|*": 1, "banner|2x2": 2, "*|*": 9}),
        (["a|b", "c"], ["adUnitCode"], {"a|b": 1, "c": 2, "*": 9}),
    ],
)
def test_each_label_becomes_a_rule_with_as_many_parts_as_fields(sold, labels, fields, values):
    data = prebid_floors(labelled(sold, *labels)).data
    assert (data["schema"]["fields"], data["values"], data["default"]) == (fields, values, list(values.values())[-1])
    assert all(len(rule.split(data["schema"]["delimiter"])) == len(fields) for rule in values)


def test_floors_are_per_thousand(sold):
    assert prebid_floors(labelled(sold, "a", scale=0.001, price_per=1)).data["values"] == {"a": 1, "*": 9}
    guessed = prebid_floors(labelled(sold, "a", price_per=1))
    assert guessed.data["default"] == 9 and "taken as per thousand" in guessed.notes[1]
    assert prebid_floors(labelled(sold, "a", price_per=1), price_per=1).data["default"] == 9000


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"fields": ["sizes"]}, "size"),
        ({"fields": ["size", "domain"]}, "'a' has 1"),
        ({"currency": "$"}, "three letters"),
        ({"fields": ["weather"], "schema": 2}, "Prebid Server has no field"),
        ({"fields": ["size", "domain", "country", "channel"], "schema": 2}, "more than 3 fields"),
    ],
)
def test_arguments_that_prebid_would_drop_are_refused(sold, keys, said):
    with pytest.raises(InputError, match=said):
        prebid_floors(labelled(sold, "a"), **keys)


def test_a_default_near_zero_does_not_make_dear_floors_a_thousand_times_dearer(sold):
    result = labelled(sold, "a", price_per=1)
    result.data["reserve"] = result.data["reserve"] | {"price": 0.09}
    data = prebid_floors(result).data
    assert (data["values"]["a"], data["default"]) == (1, 0.09)


@pytest.mark.parametrize(
    ("labels", "fields", "said"),
    [
        (["mobile|US", "desktop|DE"], [], "--fields deviceType,country"),
        (["top|left", "side|right"], [], "name them with --fields"),
        (["banner|1x1", "banner|fluid"], [], "'banner|fluid' can never match: Prebid's size"),
        (["display|1x1"], ["mediaType", "size"], "banner, video, native or audio, not 'display'"),
        (["https://a.com/"], ["domain"], "a host name"),
        (["video-outstream|1x1"], [], "--schema 2"),
    ],
)
def test_a_label_that_can_never_match_is_refused(sold, labels, fields, said):
    with pytest.raises(InputError) as refusal:
        prebid_floors(labelled(sold, *labels), fields)
    assert said in str(refusal.value)


def test_a_page_may_define_fields_of_its_own(sold):
    floors = prebid_floors(labelled(sold, "mobile|US"), ["devicetype", "country"])
    assert floors.data["values"] == {"mobile|us": 1, "*|*": 9}
    assert any("additionalSchemaFields defines deviceType, country" in note for note in floors.notes)


def test_the_version_follows_the_rules_and_the_page_keeps_its_skip_rate(sold):
    first, again, other = (prebid_floors(labelled(sold, label)).data for label in "aab")
    assert first["modelVersion"] == again["modelVersion"] != other["modelVersion"]
    assert first["floorProvider"] == "bidlens" and "skipRate" not in first


def test_prebid_server_gets_its_own_words(sold):
    data = prebid_floors(labelled(sold, "video|mobile"), ["mediaType", "deviceType"], schema=2).data
    (group,) = data["modelGroups"]
    assert (data["floorsSchemaVersion"], group["modelWeight"], group["default"]) == (2, 100, 9)
    assert group["values"]["video-outstream|phone"] == group["values"]["video|mobile"] == 1


@pytest.mark.parametrize("padding", [0, 3000])
def test_prebid_servers_limits_keep_the_rules_that_earn_most(sold, padding):
    labels = [f"slot{number}{'é' * padding}" for number in range(150)]
    result = labelled(sold, *labels, scale=0.01, price_per=1000)
    for number, part in enumerate(result.data["segments"].values()):
        part["auctions"], part["reserve"]["revenue"] = 1000 - number, 1.0 + number  # The quietest earns the most.
    data = prebid_floors(result, schema=2).data
    kept = list(data["modelGroups"][0]["values"])[:-1]
    assert kept == labels[::-1][: 5 if padding else 99]
    assert len(json.dumps(data, indent=2)) < 100_000
