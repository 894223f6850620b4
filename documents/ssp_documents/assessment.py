"""An assessment: what each single failure would cost, and how sure each device is of being served."""

from typing import Literal

from ssp_documents.account import Account
from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.nodes import Position

ASSESSING_TIME_LIMIT_S = 300.0

Basis = Literal["solve", "unused", "estimate"]


class Baseline(Document):
    """The plan with nothing broken."""

    devices: Whole
    served: Whole
    battery_changes_per_year: Number
    """Of full batteries, over the served devices. One whose battery life is not known counts 0."""


class Loss(Document):
    """The network once it has been planned again without one router or channel."""

    stranded: list[Id]
    """The devices that are served now, and not after. Storing at a router that is cut off is not service."""
    stranded_for_capacity: Whole
    """How many of those a node could still reach. Another plan, as good, might leave out other devices instead."""
    stranded_unheard: list[Id] | None = None
    """With LoRaWAN: those of `stranded` that a new order would serve, but no node hears them and could reply.
    `access.lorawan.survive` plans orders that avoid this."""
    served: Whole
    """How many are served after. It includes any that are unserved now, and take the room of stranded ones."""
    battery_changes_per_year: Number
    """Of all the devices that are served after, if the loss lasted a year."""
    extra_battery_changes_per_year: Number
    """The increase for the devices that are served both now and after."""
    basis: Basis
    """`solve`: from a solve without it. `unused`: today's plan does not use it, and so stands. `estimate`: from each
    device's reach and best remaining node, ignoring capacity, so more devices may be stranded."""


class RouterFailure(Loss):
    node: Id
    cut_off: list[Id]
    """The other routers that lose their last path to a base station."""


class ChannelLoss(Loss):
    channel: Id | None = None
    """Absent for the whole band, in a state that has no channels."""


class DeviceChance(Document):
    id: Id
    chance: Number
    """The probability that some built node can serve it, given the errors of predicted gains."""


class Measurement(Document):
    """A place where measuring a gain would remove much doubt."""

    device: Id
    node: Id
    """The node most likely to hear the device. Measure the gain to this one first."""
    position: Position | None = None
    chance: Number
    nearby: list[Id]
    """Other devices in doubt, close enough for this measurement to say something about them."""


class Assessment(Document):
    baseline: Baseline
    account: Account | None = None
    failures: list[RouterFailure]
    """One for each router that is up. The most stranded come first, and then the most extra battery changes."""
    channel_losses: list[ChannelLoss]
    """One for each channel that is not reclaimed, or one for the band. In the same order."""
    devices: list[DeviceChance]
    """The lowest chance first."""
    measurements: list[Measurement]
    """The most useful first."""
    assumptions: list[str]
    warnings: list[str]
