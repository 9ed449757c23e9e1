"""Which columns join a claims file to its policies. Their values decide, and names break ties."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.files.levels import match_labels, written
from workbench.study.drafts import shapes
from workbench.study.drafts.choices import Guess
from workbench.study.drafts.names import read_name

_SAMPLE = 20_000  # claims
_FOUND = 0.8  # the share of claims that must find their policy
_MOST_KEYS = 4


@dataclass(frozen=True)
class _Link:
    """A column of each file, with a code for each row's value: -1 if no policy has a claim's."""

    ours: str
    theirs: str
    policy_codes: np.ndarray
    claim_codes: np.ndarray
    alike: int  # 2 for the same name, 1 for names that say the same, and else 0


def _alike(ours: str, theirs: str) -> int:
    one, other = read_name(ours), read_name(theirs)
    if set(one.words) == set(other.words):
        return 2
    shared = any(one.says(concept) and other.says(concept) for concept in ("policy", "client"))
    rest = [set(each.besides("id", "count", "policy", "client")) for each in (one, other)]
    bare_id = not all(each.besides("id") for each in (one, other)) and not (rest[0] or rest[1])
    return int(shared or bare_id or bool(rest[0] & rest[1]))


def _links(policies: pd.DataFrame, claims: pd.DataFrame, period: str | None) -> list[_Link]:
    """Each pair of columns such that the policies have nearly all of the claims' values."""
    theirs = {str(n): written(column) for n, column in claims.items() if shapes.is_code(column)}
    theirs |= {n: written(claims[n]) for n in map(str, claims) if period and _alike(period, n) == 2}
    links = []
    for name, column in policies.items():
        if not (shapes.is_code(column) or name == period):
            continue
        codes, labels = written(column)
        for other, (claim_codes, claim_labels) in theirs.items():
            alike = _alike(str(name), other)
            if name == period and not alike:  # not the year of settlement or of report
                of_cover = ("year", "period", "claim", "loss", "policy", "of cover", "id")
                alike = int(not read_name(other).besides(*of_cover))
            many = len(labels) > len(policies) / 30 and len(claim_labels) > 10
            if alike or (many and len(labels) > 20):
                found = match_labels(claim_labels, labels)[claim_codes]
                if (found >= 0).mean() >= (_FOUND / 2 if alike == 2 else _FOUND):
                    links.append(_Link(str(name), other, codes, found, alike))
    return links


def _keys(links: list[_Link]) -> tuple[np.ndarray, np.ndarray]:
    """One code for each policy row's values of these columns, and one for each claim's."""
    rows = len(links[0].policy_codes)
    joint = np.zeros(rows + len(links[0].claim_codes), dtype=np.int64)
    for link in links:
        codes = np.concatenate([link.policy_codes, link.claim_codes]) + 1
        joint = pd.factorize(joint * (codes.max() + 1) + codes)[0]
    return joint[:rows], joint[rows:]


def _shares(links: list[_Link]) -> tuple[float, float]:
    """The shares of the claims that find a policy row, and that find several."""
    ours, theirs = _keys(links)
    rows = np.bincount(ours, minlength=theirs.max() + 1)[theirs]
    return float((rows > 0).mean()), float((rows > 1).mean())


def _is_key(link: _Link, rows: int) -> bool:
    """Numbers from 1 up hold any small number, so the claims' name must not say something else."""
    words = read_name(link.theirs)
    other = words.says("claim", "loss", "money", "paid", "year", "date") == 2
    identifies = words.says("policy", "client", "id") or link.policy_codes.max() > rows / 30
    return bool(identifies and (link.alike == 2 or not other))


def _numbers_its_rows(column: pd.Series) -> bool:
    """1, 2, 3... is the claims file's own numbering, even if the policies have those numbers."""
    serial = shapes.is_whole(column) and column.is_unique
    return bool(serial and column.max() - column.min() < 1.1 * len(column))


def guess_join(policies: pd.DataFrame, claims: pd.DataFrame, guess: Guess) -> pd.Series:
    """Set the roles that join the files, and return each policy row's number of claims."""
    period = guess.roles.get("period")
    sample = claims.sample(_SAMPLE, random_state=0) if len(claims) > _SAMPLE else claims
    links = _links(policies, sample, period)
    keys = [link for link in links if link.ours != period and _is_key(link, len(policies))]
    if not keys:
        guess.unsure["match"] = "no column of the claims file was found among the policies"
        if client := guess.roles.pop("id", None):
            guess.left_out[client] = "an id that the claims file lacks"
        return pd.Series(0, index=policies.index)
    own = {link.theirs for link in keys if _numbers_its_rows(claims[link.theirs])}
    chosen = [
        max(
            keys,
            key=lambda k: (
                k.theirs not in own,
                k.alike,
                k.policy_codes.max(),
                (k.claim_codes >= 0).mean(),
            ),
        )
    ]
    found, several = _shares(chosen)
    # The period comes first, then other ids, then any other column that both files have.
    others = [link for link in links if link.alike and link.ours != chosen[0].ours]
    others.sort(key=lambda k: (k.ours != period, not read_name(k.ours).says("id"), -k.alike))
    for link in others:
        fresh = all(link.ours != k.ours and link.theirs != k.theirs for k in chosen)
        dated = link.ours != period and _dated(claims, guess) and "period" in guess.roles
        if fresh and len(chosen) < _MOST_KEYS and (link.ours == period or several):
            now_found, now_several = _shares([*chosen, link])
            narrows = now_several < several and (not dated or read_name(link.ours).says("id"))
            if now_found >= 0.9 * found and (narrows or link.ours == period):
                chosen, found, several = [*chosen, link], now_found, now_several
    _give_roles(chosen, policies, claims, guess, found, several)
    every = [_relinked(link, policies, claims) for link in chosen]
    ours, theirs = _keys(every)
    return pd.Series(np.bincount(theirs, minlength=ours.max() + 1)[ours], index=policies.index)


def _relinked(link: _Link, policies: pd.DataFrame, claims: pd.DataFrame) -> _Link:
    """The same link for all claims, and not only the sample."""
    codes, labels = written(claims[link.theirs])
    found = match_labels(labels, written(policies[link.ours])[1])[codes]
    return _Link(link.ours, link.theirs, link.policy_codes, found, link.alike)


def _dated(claims: pd.DataFrame, guess: Guess) -> str | None:
    """The accident date: the one that is named so, or else the earliest that is a claim's own."""
    dates = [str(name) for name, column in claims.items() if shapes.is_date(column)]
    dates = [
        n for n in dates if not read_name(n).says("start", "end", "birth") and n not in guess.used
    ]
    named = [name for name in dates if read_name(name).says("claim", "loss", "of cover")]
    days = {name: claims[name].dt.tz_localize(None).median() for name in named or dates}
    return min(days, key=lambda name: days[name]) if days else None


def _give_roles(
    links: list[_Link],
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    guess: Guess,
    found: float,
    several: float,
) -> None:
    period = next((link for link in links if link.ours == guess.roles.get("period")), None)
    if period and period.theirs.casefold() != period.ours.casefold():
        guess.roles["claim_period"] = period.theirs
        guess.unsure["claim_period"] = "it must be the period of the accident, not of the payment"
    placed = period is not None
    if not placed and {"period", "start"} & guess.roles.keys() and (day := _dated(claims, guess)):
        guess.roles["claim_date"], placed, several = day, True, 0
        if not read_name(day).says("claim", "loss", "of cover"):
            guess.unsure["claim_date"] = "it must be the day of the accident"
    keys = {link.ours: link.theirs for link in links if link is not period}
    doubts = [
        f"{several:.0%} of the claims match several policy rows" if several else "",
        f"{1 - found:.0%} of the claims match no policy" if found < 0.95 else "",
        "" if links[0].alike else "a guess from the values, which the two files share",
        "it may only number the claims" if _numbers_its_rows(claims[links[0].theirs]) else "",
    ]
    client = guess.roles.get("id")
    if client and client not in keys and not _groups(policies, client, links[0].ours):
        guess.left_out[client], client = "an id that the claims file lacks", None
        guess.unsure.pop("id", None)
    role = "id" if len(keys) == 1 and client in (None, links[0].ours) else "match"
    if client is None:
        guess.give("id", links[0].ours)
    if role == "match":
        guess.roles["match"] = list(keys) if list(keys) == list(keys.values()) else keys
        guess.used.update(keys)
    elif links[0].theirs.casefold() != links[0].ours.casefold():
        guess.roles["claim_policy"] = links[0].theirs
    guess.unsure.pop(role, None)
    if any(doubts):
        guess.unsure[role] = "; ".join(filter(None, doubts))


def _groups(policies: pd.DataFrame, client: str, key: str) -> bool:
    """Whether a client holds several of the things that the claims are joined on."""
    return bool(policies[client].nunique() < policies[key].nunique())


def claim_columns(guess: Guess) -> set[str]:
    """The claims file's columns that the join reads, in lower case."""
    roles = guess.roles
    match = roles.get("match", [])
    names = list(match.values() if isinstance(match, dict) else match)
    names += [roles.get(role) for role in ("id", "period", "claim_policy", "claim_period")]
    return {name.casefold() for name in names if name}
