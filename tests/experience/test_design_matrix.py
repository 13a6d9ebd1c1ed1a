"""The matrix in blocks, against the same operations on the dense one."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import bayesrate as br
from bayesrate.experience import grouping
from bayesrate.experience.design_matrix import Block, DesignMatrix
from bayesrate.experience.formulas.learning import design_of
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.parts import LocalParts


def random_matrix(rng, rows, shapes):
    order, blocks, dense = rng.permutation(sum(width for _, width in shapes)), [], []
    for cells, width in shapes:
        values, cell = rng.normal(size=(cells, width)), rng.integers(cells, size=rows)
        blocks.append(Block.of(order[len(dense) : len(dense) + width], values, cell))
        dense += list(values[cell].T)
    return blocks, np.transpose(dense)[:, np.argsort(order)]


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 7, 5000]),
    st.lists(
        st.tuples(st.sampled_from([1, 3, 90, 6000]), st.integers(1, 3)), min_size=1, max_size=4
    ),
    st.sampled_from([DesignMatrix, DesignMatrix.joining]),
)
def test_every_operation_is_that_of_the_dense_matrix(seed, rows, shapes, make):
    rng = np.random.default_rng(seed)
    blocks, dense = random_matrix(rng, rows, shapes)
    matrix, weight, effects = make(blocks, rows), rng.normal(size=rows), dense[:2].T
    same = lambda ours, theirs: np.testing.assert_allclose(np.asarray(ours), theirs, atol=1e-8)  # noqa: E731
    same(matrix, dense)
    same(matrix @ effects, dense @ effects)
    same(weight @ matrix, weight @ dense)
    same(matrix.gram(weight), dense.T * weight @ dense)
    same(matrix.gram(weight, matrix.with_constant()), dense.T * weight @ np.insert(dense, 0, 1, 1))
    same(matrix[weight > 0], dense[weight > 0])
    same(matrix[1:4] - dense[0], dense[1:4] - dense[0])
    same(matrix.only(slice(1, None)), dense[:, 1:])
    same(DesignMatrix.from_arrays(matrix.arrays("x"), "x"), dense)
    owner = np.arange(rows) // 3
    means = pd.DataFrame(dense).groupby(owner).mean()
    same(matrix.averaged(owner, 1 / np.bincount(owner)[owner]), means)


@given(st.integers(0, 2**32), st.lists(st.sampled_from([1, 4, 10**4, 10**12, 2**62]), min_size=1))
def test_rows_are_grouped_as_numpy_groups_them(seed, spans):
    rng = np.random.default_rng(seed)
    table = np.column_stack([rng.choice(rng.integers(-s // 2, s // 2 + 1, 4), 50) for s in spans])
    distinct, expected = np.unique(table, axis=0, return_inverse=True)
    member, group = group_rows(list(table.T))
    assert (group == expected.ravel()).all() and (table[member] == distinct).all()


def wide_table(rows):
    rng = np.random.default_rng(1)
    levels = {
        k: rng.choice(list("abcdefghijklmnopqrst"[:n]), rows)
        for k, n in zip("ABCD", (3, 20, 20, 9), strict=True)
    }
    numbers = {"x": rng.gamma(2, size=rows), "age": rng.integers(18, 90, rows)}
    return pd.DataFrame(levels | numbers | {"exposure": rng.random(rows), "claims": 0})


@pytest.mark.parametrize(
    "formula", ["A:x + B + C*A + D + age", "B + A:D + x + C", "x:age + B + C + D"]
)
def test_a_design_built_term_by_term_is_the_one_that_formulaic_builds_whole(formula):
    table = wide_table(6000)
    design, whole = design_of(formula, table), model_matrix(formula, table).iloc[:, 1:]
    assert len(design.rows(table).blocks) > 1 and design.columns == list(whole.columns)
    np.testing.assert_allclose(design.matrix(table) + design.centre, whole.to_numpy(), atol=1e-12)


def test_a_tariff_learned_from_parts_is_that_of_the_whole_book():
    table = wide_table(900).sort_values("B")  # No part has every level.
    formula = "B + bs(age, df=5) + scale(x) + cut(x, 2) + (1|C) + offset(log(age))"
    parts = LocalParts([br.read_portfolio(table[k : k + 300]) for k in (0, 300, 600)])
    ours, whole = (Tariff.learn(each, formula, None) for each in (parts, br.read_portfolio(table)))
    assert ours.frequency.columns == whole.frequency.columns
    assert ours.frequency.scale == approx(whole.frequency.scale)
    assert ours.frequency.matrix(table) == approx(whole.frequency.matrix(table), abs=1e-12)


@pytest.mark.parametrize("method", ["ml", "importance"])
def test_a_book_that_is_left_unmerged_and_cut_into_runs_has_the_same_fit(method, monkeypatch):
    table = wide_table(3000)
    table["claims"] = np.random.default_rng(2).negative_binomial(1, 1 / (1 + table["exposure"]))
    table = pd.concat([table, table[:10]])
    merged = br.fit(br.read_portfolio(table), formula="A + x", method=method, seed=1)
    monkeypatch.setattr(grouping, "_FEW_ROWS", 1000)
    monkeypatch.setattr(grouping, "RUN", 700)
    apart = br.fit(br.read_portfolio(table), formula="A + x", method=method, seed=1)
    assert (len(merged.patterns), len(apart.patterns)) == (3000, 3010)
    assert apart.parameters.to_numpy() == approx(merged.parameters.to_numpy(), abs=1e-4)
    assert len(merged.tariff.patterns(br.read_portfolio(pd.concat([table] * 2)))[0]) == 3000


def test_an_offset_that_is_the_exposure_in_only_some_parts_is_refused():
    table = wide_table(200)
    parts = [table.assign(t=table["exposure"]), table.assign(t=table["x"])]
    with pytest.raises(br.InputError, match="log of the exposure in some parts"):
        Tariff.learn(LocalParts([*map(br.read_portfolio, parts)]), "A + offset(log(t))", None)
