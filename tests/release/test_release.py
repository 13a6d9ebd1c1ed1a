"""What commit 89fc1fc saved still opens with the same prices, and what it offered is still there.

These tests reach the package only as a user does, so its insides may change freely.
"""

import json

import pytest

from tests.release import cases, commands, surface

# The saved chains are short, to keep the files small, and so they fail their diagnostics.
pytestmark = pytest.mark.filterwarnings("ignore")


def recorded(name):
    return json.loads((cases.HERE / "expected" / f"{name}.json").read_text(encoding="utf-8"))


def each(name):
    return [pytest.param(key, value, id=key) for key, value in recorded(name).items()]


def assert_figures(found, expected, **tolerance):
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, nan_ok=True, **tolerance), key


@pytest.mark.parametrize(("name", "expected"), each("saved"))
def test_a_saved_fit_gives_the_same_prices(name, expected):
    assert_figures(cases.figures(name, cases.load(name)), expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "ess"),
    list(zip(cases.FROM_BOTH_STACKS, [93.339, 90.494, 80.810, 43.932], strict=True)),
)
def test_a_trace_from_either_stack_keeps_its_diagnostics(name, ess):
    assert cases.load(name).diagnostics.min_ess_bulk == pytest.approx(ess, rel=0.02)


@pytest.mark.parametrize(("name", "expected"), each("fresh"))
def test_a_deterministic_method_gives_the_same_prices_afresh(name, expected):
    """Another optimiser or quadrature rule would meet these tolerances."""
    tolerance = {"rel": 1e-3, "abs": 1e-4} if "book" in name else {"rel": 1e-5}
    assert_figures(cases.figures(name, cases.DETERMINISTIC[name]()), expected, **tolerance)


def assert_members(label, members):
    owner = surface.OBJECTS[label]()
    faults = {
        name: surface.broken_calls(parameters, surface.member(owner, name))
        for name, parameters in members.items()
    }
    assert not {name: why for name, why in faults.items() if why}


@pytest.mark.parametrize(("label", "members"), each("documented"))
def test_documented_members_are_kept(label, members):
    assert_members(label, members)


@pytest.mark.parametrize(("label", "members"), each("undocumented"))
def test_undocumented_members_are_kept(label, members):
    assert_members(label, members)


@pytest.mark.parametrize(
    ("current", "compatible"),
    [
        (["a", "b=1", "d=?", "keyword c=?"], True),
        (["a=?", "b=1", "**options"], True),
        (["a", "b=1"], False),
        (["a", "b=2", "keyword c=?"], False),
        (["a", "b", "keyword c=?"], False),
        (["a", "keyword b=1", "keyword c=?"], False),
        (["a", "b=1", "keyword c=?", "keyword d"], False),
        (None, False),
    ],
)
def test_an_incompatible_signature_is_noticed(current, compatible):
    assert (not surface.broken_calls(["a", "b=1", "keyword c=?"], current)) == compatible


@pytest.mark.parametrize(("name", "labels"), each("results"))
def test_results_keep_their_labels(name, labels):
    assert not set(labels) - set(surface.labels(surface.RESULTS[name]()))


@pytest.mark.parametrize(("name", "names"), each("models"))
def test_models_keep_their_names(name, names):
    model = surface.MODELS[name]()
    assert not set(names["variables"]) - {v.name for v in [*model.basic_RVs, *model.deterministics]}
    assert not set(names["plumbing"]) - set(model.named_vars)


@pytest.mark.parametrize(("command", "flags"), each("flags"))
def test_commands_keep_their_flags(command, flags):
    assert not set(flags) - set(commands.flags(command))


@pytest.mark.parametrize(("name", "keys"), each("outputs"))
def test_commands_keep_their_json_keys_and_columns(name, keys, tmp_path):
    assert not set(keys) - set(commands.outputs(name, tmp_path))
