"""Which sites are donors, relays and UEs."""

import re
from collections.abc import Mapping

from dtdd.core._errors import check_choice, quote, raise_all, warn
from dtdd.core._spelling import spelt
from dtdd.io.formats._geo import FOLDER
from dtdd.io.tabular._headers import words_of
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._table import key_of
from dtdd.model.network._node import ROLES

ROLE_WORDS = {
    "donor": "donor iabdonor donornode pop gnb gnodeb enb bs basestation macro wired fibre fiber gateway",
    "relay": "relay relaynode rn dn iab iabnode iabrelay distributionnode",
    "ue": "ue user userequipment cn client clientnode cpe subscriber terminal demand",
}
ROLE_OF = {word: role for role, words in ROLE_WORDS.items() for word in words.split()}
_FILLERS = re.compile(r"(site|node|point|location|pole|station|list|layer)s?|all|existing|\d+")
_PROSPECTS = re.compile(r"candidates?|planned|proposed|new")
_MEDIA = {"wired", "fibre", "fiber"}  # A planned POP is a donor, but a site with planned fibre has none.


def _role_of(text: str, words: Mapping[str, str]) -> str | None:
    return words.get(key := key_of(text)) or words.get(key.removesuffix("s"))


def _phrase_role(name: str, words: Mapping[str, str]) -> str | None:
    """The role that a name such as "POP sites" gives. Any other word, as in "No fiber", may change its meaning."""
    parts = [part for part in re.split(r"[\W_]+", name.casefold()) if part and not _FILLERS.fullmatch(part)]
    if not _MEDIA.intersection(parts):
        parts = [part for part in parts if not _PROSPECTS.fullmatch(part)]
    each = {_role_of(part, words) for part in parts}
    return _role_of(name, words) or _role_of("".join(parts), words) or (each.pop() if len(each) == 1 else None)


def _folder_role(path: str, words: Mapping[str, str]) -> tuple[str, str | None]:
    """The innermost folder that speaks of a role, and the role if it gives one."""
    folders = path.split("/")[::-1]
    for folder in folders:
        role = _phrase_role(folder, words)
        if role or any(_role_of(part, words) for part in re.split(r"[\W_]+", folder)):
            return folder, role
    return folders[0], None


def _role_column(reading: Reading, words: Mapping[str, str]) -> str | None:
    """One that is called a role or a type and holds a role, or any that holds nothing but different roles."""
    table = reading.table
    for column in reading.candidates("role"):
        is_sure = not column.is_guess or "role" in key_of(column.head)
        if is_sure or any(key_of(text) in words for text in table.loose_texts(column.head)):
            return table.need(column.head)
    for head in reading.unused():
        found = {words.get(key_of(text)) for text in set(table.loose_texts(head)) if text}
        is_called_so = {"role", "type", "kind"} & {word.lower() for word in words_of(head)}
        if head != FOLDER and None not in found and len(found) > (0 if is_called_so else 1):
            return head
    return None


def roles_of(reading: Reading, extra: Mapping[str, str]) -> list[str]:
    """Where the file gives none, all are relays."""
    for meaning in extra.values():
        check_choice("a role", meaning, ROLES)
    table = reading.table
    words = ROLE_OF | {key_of(word): role for word, role in extra.items()}
    head = _role_column(reading, words)
    texts = table.loose_texts(head) if head else [""] * len(table)
    raise_all(
        [
            f"{table.where(i)}: {head} is {quote(text)}, which is no role; write donor, relay or ue, "
            f"say what it means with {spelt('roles', {'WORD': 'ROLE'})}, or leave the row out with {spelt('where')}."
            for i, text in enumerate(texts)
            if key_of(text) and key_of(text) not in words
        ]
    )
    reading.taken |= {FOLDER: ""} | ({head: "role"} if head else {})
    roles = [words.get(key_of(text)) for text in texts]
    paths = [path or "" for path in table.columns.get(FOLDER, [""] * len(table))]
    folders = {path: _folder_role(path, words) for path, own in zip(paths, roles, strict=True) if path and not own}
    if shown := [f"folder {quote(name)} gives {role or 'no role'}" for name, role in dict.fromkeys(folders.values())]:
        reading.say("roles", ", ".join(shown[:12]) + ", ..." * (len(shown) > 12))
    roles = [own or folders.get(path, ("", None))[1] for path, own in zip(paths, roles, strict=True)]
    if not any(roles):
        reading.say(
            "assumed",
            f"every site is a relay, as nothing gives roles; {spelt('columns', {'role': 'COLUMN'})} names them",
        )
    elif None in roles:
        first = roles.index(None)
        remedy = f" If not, add {spelt('roles', {folders[paths[first]][0]: 'ROLE'})}." if paths[first] else ""
        warn(
            f"{table.where(first)}: this site has no role; it and any like it ({roles.count(None):,} in all) "
            f"are relays.{remedy}"
        )
    return [role or "relay" for role in roles]
