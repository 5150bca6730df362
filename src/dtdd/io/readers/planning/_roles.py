"""Which sites are donors, relays and UEs, by a column or by the names of KML folders."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from dtdd.core._errors import check_choice, quote, raise_all, warn
from dtdd.core._spelling import spelt
from dtdd.io.gis._layers import FOLDER
from dtdd.io.tabular._fields import ROLE_BY_WORD
from dtdd.io.tabular._headers import words_of
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import key_of
from dtdd.model.network._node import ROLES

_FILLER_WORD = re.compile(r"(site|node|point|location|pole|station|list|layer)s?|all|existing|\d+")
_FUTURE_WORD = re.compile(r"candidates?|planned|proposed|new")
_WIRE_WORDS = {"wired", "fibre", "fiber"}  # A planned POP is a donor, but a site with planned fibre has none.
_MAX_FOLDERS_SHOWN = 12


class _FolderRole(NamedTuple):
    folder: str
    role: str | None


def _word_role(word: str, role_by_word: Mapping[str, str]) -> str | None:
    """The role that a word or its singular stands for."""
    key = key_of(word)
    return role_by_word.get(key) or role_by_word.get(key.removesuffix("s"))


def _phrase_role(phrase: str, role_by_word: Mapping[str, str]) -> str | None:
    """The role that a name such as "POP sites" gives. Any other word, as in "No fiber", may change its meaning."""
    words = [word for word in re.split(r"[\W_]+", phrase.casefold()) if word and not _FILLER_WORD.fullmatch(word)]
    if not _WIRE_WORDS.intersection(words):
        words = [word for word in words if not _FUTURE_WORD.fullmatch(word)]
    if role := _word_role(phrase, role_by_word) or _word_role("".join(words), role_by_word):
        return role
    word_roles = {_word_role(word, role_by_word) for word in words}
    return word_roles.pop() if len(word_roles) == 1 else None


def _folder_role(path: str, role_by_word: Mapping[str, str]) -> _FolderRole:
    """The innermost folder that speaks of a role, and the role if it gives one."""
    innermost_first = path.split("/")[::-1]
    for folder in innermost_first:
        role = _phrase_role(folder, role_by_word)
        if role or any(_word_role(word, role_by_word) for word in re.split(r"[\W_]+", folder)):
            return _FolderRole(folder, role)
    return _FolderRole(innermost_first[0], None)


def _find_role_header(reader: TableReader, role_by_word: Mapping[str, str]) -> str | None:
    """The column called a role, or called a type and holding a role, or else any that holds only different roles."""
    table = reader.table
    for column in reader.candidates("role"):
        is_sure = not column.is_guess or "role" in key_of(column.header)
        if is_sure or any(key_of(text) in role_by_word for text in table.loose_texts(column.header)):
            return table.require(column.header)
    for header in reader.unused_headers():
        roles = {role_by_word.get(key_of(text)) for text in set(table.loose_texts(header)) if text}
        has_role_word = {"role", "type", "kind"} & {word.lower() for word in words_of(header)}
        min_roles = 1 if has_role_word else 2
        if header != FOLDER and None not in roles and len(roles) >= min_roles:
            return header
    return None


def _column_roles(reader: TableReader, role_by_word: Mapping[str, str]) -> list[str | None]:
    """Each row's role by its cell, or None. A word that is no role is refused."""
    table = reader.table
    header = _find_role_header(reader, role_by_word)
    reader.use_unlisted([FOLDER])
    if not header:
        return [role_by_word.get("")] * len(table)  # The user may have given blanks a role.
    texts = table.loose_texts(header)
    raise_all(
        [
            f"{table.where(i)}: {header} is {quote(text)}, which is no role; write donor, relay or ue, "
            f"say what it means with {spelt('roles', {'WORD': 'ROLE'})}, or leave the row out with {spelt('where')}."
            for i, text in enumerate(texts)
            if key_of(text) and key_of(text) not in role_by_word
        ]
    )
    reader.used[header] = "role"
    return [role_by_word.get(key_of(text)) for text in texts]


def _remark_on_folders(reader: TableReader, folder_roles: Mapping[str, _FolderRole]) -> None:
    texts = [
        f"folder {quote(folder)} gives {role or 'no role'}" for folder, role in dict.fromkeys(folder_roles.values())
    ]
    if len(texts) > _MAX_FOLDERS_SHOWN:
        texts[_MAX_FOLDERS_SHOWN:] = ["..."]
    if texts:
        reader.remark("roles", ", ".join(texts))


def read_roles(reader: TableReader, user_words: Mapping[str, str]) -> list[str]:
    """Each row's role: by its cell, or else by its folder, or else relay. `user_words` is the option `roles`."""
    for role in user_words.values():
        check_choice("a role", role, ROLES)
    table = reader.table
    role_by_word = ROLE_BY_WORD | {key_of(word): role for word, role in user_words.items()}
    roles = _column_roles(reader, role_by_word)

    paths = [path or "" for path in table.columns.get(FOLDER, [""] * len(table))]
    folder_roles = {}
    for i, path in enumerate(paths):
        if path and not roles[i]:
            folder_roles[path] = _folder_role(path, role_by_word)
            roles[i] = folder_roles[path].role
    _remark_on_folders(reader, folder_roles)

    if not any(roles):
        option = spelt("columns", {"role": "COLUMN"})
        reader.remark("assumed", f"every site is a relay, as nothing gives roles; {option} names them")
    elif None in roles:
        first = roles.index(None)
        remedy = f" If not, add {spelt('roles', {folder_roles[paths[first]].folder: 'ROLE'})}." if paths[first] else ""
        warn(
            f"{table.where(first)}: this site has no role; it and any like it ({roles.count(None):,} in all) "
            f"are relays.{remedy}"
        )
    return [role or "relay" for role in roles]
