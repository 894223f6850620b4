"""Helpers for the channel importers: parse NODE=FILE arguments, and drop channels that no node may use."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.notes import say

MOST_DBM = 90.0
"""The highest limit that a band takes. No `mesh.tx_power_w` is higher, so it never binds."""


def names_a_node(argument: str) -> bool:
    return "=" in argument and not Path(argument).exists()


def files_by_node(arguments: Sequence[str]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for argument in arguments:
        node, _, file = argument.partition("=")
        if not ((node := node.strip()) and file):
            raise InputError.at("", f"{shown(argument)} is not NODE=FILE. Put the node's id before each file: r1=FILE.")
        if node in files:
            raise InputError.at("", f"The node {shown(node)} has two files, {files[node]} and {file}. Give one.")
        files[node] = Path(file)
    return files


def keep_usable(channels: list[dict[str, Any]], nodes: Sequence[str], why_not: str) -> list[dict[str, Any]]:
    """Keep the channels that some node may use. Report the others, and nodes that are left with none."""
    kept = [channel for channel in channels if channel["max_power_dbm"]]
    if dropped := [channel["id"] for channel in channels if not channel["max_power_dbm"]]:
        say(f"Left out {counted(len(dropped), 'channel')}, {why_not} at every node: {some(dropped)}.")
    if partial := [channel["id"] for channel in kept if len(channel["max_power_dbm"]) < len(nodes)]:
        say(f"{why_not.capitalize()} at some nodes: {some(partial)}.")
    warn_of_nodes_with_no_channel(kept, nodes)
    say(f"Imported {counted(len(kept), 'channel')} for {counted(len(nodes), 'node')}.")
    return kept


def warn_of_nodes_with_no_channel(channels: list[dict[str, Any]], nodes: Sequence[str]) -> None:
    if idle := [node for node in nodes if not any(node in one.get("max_power_dbm", nodes) for one in channels)]:
        say(f"Warning: no channel may be used at {some(idle)}.")
