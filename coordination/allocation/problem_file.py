"""Reads the JSON problem that `bandweave allocate` takes."""

import difflib
import json
import math
from pathlib import Path
from typing import Any

from coordination.allocation.problem import MAX_REWARD, NO_LIMIT, Problem
from dsp.grid import MAX_CHANNELS
from dsp.support.errors import InputError, shorten
from dsp.support.files import read_text

MAX_PROBLEM_BYTES = 100_000_000
MAX_NODES = 50_000

_SHAPE = '{"nodes": [{"id": "a", "neighbors": ["b"], "rewards": [12.5, null]}, ...]}'


def load_problem(path: Path) -> tuple[list[str], Problem]:
    """The node ids in the file's order, and the problem."""
    text = read_text(path, "problem file", MAX_PROBLEM_BYTES)
    try:
        return _read_problem(json.loads(text, object_pairs_hook=_read_object))
    except InputError as error:
        raise InputError(f"In the problem file {path}: {error}") from None
    except RecursionError:
        raise InputError(f"The problem file {path} is nested too deeply. Write it like {_SHAPE}.") from None
    except ValueError as error:
        raise InputError(
            f"The problem file {path} is not valid JSON: {error}. Write it like {_SHAPE}."
        ) from None


def _read_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for typed, value in pairs:
        key = typed.strip().lower().replace("neighbours", "neighbors")
        if key in table:
            raise InputError(f"The key {shorten(typed)} appears twice in one object. Keep one.")
        table[key] = value
    return table


def _read_problem(document: Any) -> tuple[list[str], Problem]:
    nodes = document.get("nodes") if isinstance(document, dict) else None
    if not isinstance(nodes, list) or not nodes:
        raise InputError(f"There is no list of nodes. Write it like {_SHAPE}.")
    if (version := document.get("version", 1)) not in (1, "1"):
        raise InputError(f"The version is {shorten(version)}, and this bandweave reads 1. Upgrade bandweave.")
    if len(nodes) > MAX_NODES:
        raise InputError(f"{len(nodes):,} nodes are more than the limit of {MAX_NODES:,}. Split the network.")
    index: dict[str, int] = {}
    for position, node in enumerate(nodes):
        _check_keys(node, f"Entry {position + 1} of `nodes`")
        name = _read_id(node["id"], f"The id of entry {position + 1}")
        if index.setdefault(name, position) != position:
            raise InputError(f"The id {shorten(name)} is a duplicate. Give each node its own.")
    neighbors, rewards, demands = [], list[list[float]](), []
    for name, node in zip(index, nodes, strict=True):
        who = f"node {shorten(name)}"
        neighbors.append(_read_neighbors(node["neighbors"], index, who))
        rewards.append(_read_rewards(node["rewards"], who))
        demands.append(_read_demand(node.get("demand"), who))
        if len(rewards[-1]) != len(rewards[0]):
            raise InputError(
                f"The rewards are ragged: their length is {len(rewards[-1])} for {who} and {len(rewards[0])} "
                "for the first node. Give every node one for each channel, with null for a busy one."
            )
    stated = any(demand != NO_LIMIT for demand in demands)
    return list(index), Problem.of(neighbors, rewards, demand=demands if stated else None)


def _check_keys(node: Any, where: str) -> None:
    """Other keys, such as a position, are the user's own; one that looks like a slip is refused."""
    if not isinstance(node, dict):
        raise InputError(f"{where} is {shorten(node)}, not a node. Write it like {_SHAPE}.")
    for key in ("id", "neighbors", "rewards", "demand"):
        if key in node:
            continue
        if slips := difflib.get_close_matches(key, [typed[:20] for typed in node], n=1, cutoff=0.8):
            raise InputError(f"{where} has the key {shorten(slips[0])}. Did you mean `{key}`?")
        if key != "demand":
            raise InputError(f"{where} has no `{key}`. Write it like {_SHAPE}.")


def _read_id(value: Any, what: str) -> str:
    if type(value) is int or (isinstance(value, str) and value.strip() and value.isprintable()):
        return str(value)
    raise InputError(f"{what} is {shorten(value)}. Give printable text or a whole number.")


def _read_neighbors(value: Any, index: dict[str, int], who: str) -> list[int]:
    if not isinstance(value, list):
        raise InputError(f"The neighbors of {who} are {shorten(value)}. Give a list of ids, or [] for none.")
    try:
        return [index[_read_id(item, f"A neighbour of {who}")] for item in value]
    except KeyError as error:
        raise InputError(
            f"There is an unknown neighbour {shorten(error.args[0])} in the neighbors of {who}. "
            "Add that node, or correct the id."
        ) from None


def _read_rewards(value: Any, who: str) -> list[float]:
    if not isinstance(value, list) or not 0 < len(value) <= MAX_CHANNELS:
        raise InputError(
            f"The rewards of {who} are {shorten(value)}. "
            f"Give a list with a number for each of 1 to {MAX_CHANNELS:,} channels."
        )
    for channel, reward in enumerate(value):
        if reward is not None and not (type(reward) in (int, float) and abs(reward) <= MAX_REWARD):
            raise InputError(
                f"The reward of {who} for channel {channel} is {shorten(reward)}. "
                f"Give a finite number within {MAX_REWARD:g} of zero, unquoted, or null for a busy channel."
            )
    return [math.nan if reward is None else reward for reward in value]


def _read_demand(value: Any, who: str) -> int:
    if value is None:
        return NO_LIMIT
    if type(value) not in (int, float) or not 0 <= value <= MAX_CHANNELS or value != int(value):
        raise InputError(
            f"The demand of {who} is {shorten(value)}. "
            f"Give a whole number of channels from 0 to {MAX_CHANNELS:,}, unquoted, or leave it out."
        )
    return int(value)
