"""Schedules for given flows, where a link's rate depends on who else is sending."""

import math
from collections import defaultdict

import numpy as np

from ssp_solver.arrays import Floats, Ints
from ssp_solver.budget import must_stop_searching
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.sinr.local_search import LocalSearches, SendOptions
from ssp_solver.mesh.sinr.staircase import Staircase
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.sinr import SinrMesh

_FLOAT_ERROR = 1e-9
_LEAST_PART, _SHORT_SHARE = 0.15, 0.003
"""A rough schedule's entry gives its neediest link this part of its time, or all of it up to this share."""
_SHORTFALL = 3e-7
"""A link may lack this share of its airtime: well inside an allocation's tolerance of 1e-6."""


def alone(mesh: SinrMesh, link: int) -> SendSet:
    """Put the link alone on its fastest channel. Ties go to the highest SNR."""
    channels = np.arange(len(mesh.width_hz))
    snr = mesh.snr(np.full(len(channels), link), channels)
    best = np.lexsort((-snr, -mesh.width_hz * mesh.modes.best_bps_per_hz(snr)))[:1]
    return mesh.at_best_modes(np.array([link]), best)


def on_every_channel(mesh: SinrMesh, links: Ints) -> tuple[Ints, Ints]:
    """Pair each of these sorted links with each channel on which it reaches a mode."""
    link, channel = np.repeat(links, len(mesh.width_hz)), np.tile(np.arange(len(mesh.width_hz)), len(links))
    works = mesh.snr(link, channel) >= mesh.modes.sinr[0]
    return link[works], channel[works]


def _needs(mesh: SinrMesh, flows_bps: dict[int, float]) -> Floats:
    """Compute the share of the frame that each link needs for its flow, at its capacity."""
    needed = np.zeros(len(mesh.sender))
    needed[list(flows_bps)] = list(flows_bps.values())
    return needed / mesh.capacity_bps


def greedy_schedule(mesh: SinrMesh, rate: Staircase, flows_bps: dict[int, float]) -> Shares:
    """Schedule one link at a time if that fits. Otherwise keep adding the set that carries most remaining flow."""
    needed, slots = _needs(mesh, flows_bps), mesh.frame_slots
    turns = {link: mesh.in_whole_slots(float(needed[link]), math.ceil) for link in sorted(flows_bps)}
    if sum(turns.values()) <= 1 + _FLOAT_ERROR:
        return {alone(mesh, link): share for link, share in turns.items()}
    shares: Shares = defaultdict(float)
    done = _FLOAT_ERROR * needed
    while len(links := np.flatnonzero(needed > done)):
        if must_stop_searching():
            return _with_turns(mesh, shares, links, needed)
        link, channel = on_every_channel(mesh, links)
        speed = mesh.width_hz[channel] / mesh.capacity_bps[link]
        if slots:
            # Finishing a link saves the slots that it would take alone, however slowly it sends.
            enough = needed[link] * slots / speed
            options = SendOptions(link, channel, np.ceil(needed[link] * slots) / enough, enough)
        else:
            options = SendOptions(link, channel, speed * needed[link] / needed[links].max())
        sends = LocalSearches(mesh, rate, options, [()]).grow()[0] or alone(mesh, int(links[0]))
        members, speeds = mesh.links_of(sends), mesh.speeds(sends)
        share = float((needed[members] / speeds).min())
        share = mesh.in_whole_slots(share, math.floor) or mesh.in_whole_slots(share, math.ceil)
        shares[sends] += share
        needed[members] -= share * speeds
    return dict(shares)


def rough_schedule(mesh: SinrMesh, flows_bps: dict[int, float], weights: Floats) -> Shares:
    """Schedule hundreds of links in few sets, by giving light links spare time. Needy and heavy links go first."""
    links, rate = np.array(sorted(flows_bps), dtype=np.int64), Staircase(mesh.modes, never_too_low=False)
    needed, shares = _needs(mesh, flows_bps), defaultdict[SendSet, float](float)
    while len(links := links[needed[links] > 0]):
        if must_stop_searching():
            return _with_turns(mesh, shares, links, needed)
        link, channel = on_every_channel(mesh, links)
        urgency = np.sqrt(needed[link] * weights[link])
        worth = mesh.width_hz[channel] / mesh.capacity_bps[link] * np.maximum(urgency / (urgency.max() or 1), 1e-6)
        sends = LocalSearches(mesh, rate, SendOptions(link, channel, worth), [()]).grow()[0] or alone(
            mesh, int(links[0])
        )
        members, speeds = mesh.links_of(sends), mesh.speeds(sends)
        lasts = needed[members] / speeds
        share = float(max(lasts.min(), _LEAST_PART * lasts.max(), min(lasts.max(), _SHORT_SHARE)))
        shares[sends] += share
        needed[members] = np.where(lasts <= share, 0, needed[members] - share * speeds)
    return dict(shares)


def _with_turns(mesh: SinrMesh, shares: Shares, links: Ints, needed: Floats) -> Shares:
    """Finish a schedule at once: each of these links sends alone for the share of the frame that it still needs."""
    turns = {alone(mesh, link): mesh.in_whole_slots(float(needed[link]), math.ceil) for link in links.tolist()}
    return dict(shares) | {sends: shares.get(sends, 0) + share for sends, share in turns.items()}


def repaired_schedule(mesh: SinrMesh, flows_bps: dict[int, float], proposed: Shares) -> Shares:
    """Remove idle links, which may let the others use faster modes, and add time for links that are short."""
    needed = _needs(mesh, flows_bps)
    short = needed.copy()
    shares: Shares = defaultdict(float)

    def grant(sends: SendSet, share: float) -> None:
        shares[sends] += share
        short[mesh.links_of(sends)] -= share * mesh.speeds(sends)

    for sends, share in proposed.items():
        links, channel = mesh.links_of(sends), mesh.settings_of(sends)[0]
        if (busy := needed[links] > 0).any():
            grant(
                sends if busy.all() else mesh.at_best_modes(links[busy], channel[busy]),
                mesh.in_whole_slots(share, math.ceil),
            )
    for link in sorted(flows_bps):
        if short[link] > _SHORTFALL * needed[link]:
            grant(alone(mesh, link), mesh.in_whole_slots(float(short[link]), math.ceil))
    return dict(shares)
