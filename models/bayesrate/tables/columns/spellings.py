"""Labels that differ only in case, spaces, a final full stop or Unicode form."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Ints


def spelling_keys(labels: Sequence[str] | pd.Index) -> list[str]:
    """What the spellings of one label share. Accents still tell labels apart.

    >>> spelling_keys(["North East.", "ＮＯＲＴＨＥＡＳＴ"])
    ['northeast', 'northeast']
    """
    text = pc.utf8_lower(pc.utf8_normalize(pa.array(labels, pa.large_string()), "NFKD"))
    for pattern, replacement in ((r"[\s\pZ\p{Cf}]", ""), (r"[.。]$", ""), ("ß", "ss"), ("ς", "σ")):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return list(text.to_pylist())


def commonest_spellings(levels: pd.Categorical, copies: Ints | None = None) -> dict[str, str]:
    """For each level that is a rarer spelling of another, that other. `copies` weighs the rows."""
    names = levels.categories
    if names.inferred_type != "string":
        return {}
    keys = spelling_keys(names)
    if len(set(keys)) == len(keys):
        return {}
    rows = np.bincount(levels.codes.astype(np.int64) + 1, copies, len(names) + 1)[1:]
    commonest: dict[str, str] = {}
    chosen = {
        names[k]: commonest.setdefault(keys[k], names[k]) for k in np.argsort(-rows, kind="stable")
    }
    return {name: other for name, other in chosen.items() if name != other}


def known_spellings(labels: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """For each label that is not `known` but spells just one of those another way, that one."""
    if not (new := sorted(set(labels) - set(known))):
        return {}
    spellings: dict[str, list[str]] = {}
    for name, key in zip(known, spelling_keys(known), strict=True):
        spellings.setdefault(key, []).append(name)
    found = zip(new, (spellings.get(key, []) for key in spelling_keys(new)), strict=True)
    return {label: names[0] for label, names in found if len(names) == 1}


def respelled(levels: pd.Categorical, spellings: dict[str, str]) -> pd.Categorical:
    """The levels under other names. One that is merged into another gives up its place."""
    if not spellings:
        return levels
    old = levels.categories
    new = [spellings.get(name, name) for name in old]
    stays = [to for name, to in zip(old, new, strict=True) if name == to or to not in old]
    names = pd.Index(list(dict.fromkeys(stays)))
    codes = np.append(names.get_indexer(new), -1)[levels.codes]
    return pd.Categorical.from_codes(codes, names, levels.ordered)


def in_words(spellings: dict[str, str], most: int = 5) -> str:
    pairs = [f"{name!r} as {other!r}" for name, other in list(spellings.items())[:most]]
    return ", ".join(pairs) + (" and more" if len(spellings) > most else "")
