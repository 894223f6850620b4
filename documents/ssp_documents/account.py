"""Who is served: the one account that a placement, an assessment and a forecast all give."""

from ssp_documents.base import Document, Id, Number, Whole

LIKELY = 0.5
"""The least chance at which a device counts as likely to be served."""


class Account(Document):
    """Each device is in exactly one of `served`, `likely`, `left_out` and `out_of_reach`, for the nodes as built."""

    confidence: Number
    """`policy.reliability`. The plan counts on a predicted signal only at the level that it reaches this often."""
    served: Whole
    """The devices that the plan serves, with that confidence."""
    likely: list[Id]
    """Not in the plan, as no signal is that sure. But the chance that the built nodes reach it is at least 50%."""
    left_out: list[Id]
    """In reach with that confidence, but capacity runs out, or its battery would not last as long as was asked."""
    out_of_reach: list[Id]
    """The chance that the built nodes reach it is under 50%."""
    expected: Number
    """How many devices are served on average: the sum of the chances of all but `left_out`."""
