"""Who is served, how many to expect, and within what range."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from ssp_documents.account import LIKELY, Account
from ssp_documents.assessment import Assessment
from ssp_documents.units import counted
from ssp_reports.blocks import Section, Table, Text
from ssp_reports.words import few, percent

_TAIL = 0.1


def account_section(account: Account, notes: list[str]) -> Section:
    sure, likely = percent(account.confidence), percent(LIKELY)
    groups = [
        ("Likely", account.likely, f"The chance is at least {likely}, but the plan does not count on it"),
        ("Left out", account.left_out, "In reach, but there is no room, or its battery would not last"),
        ("Out of reach", account.out_of_reach, f"The chance is under {likely}"),
    ]
    rows = [("Served", f"{account.served:,}", f"The plan holds with {sure} confidence in each signal", "")]
    rows += [(name, f"{len(ids):,}", meaning, few(ids)) for name, ids, meaning in groups if ids or name != "Left out"]
    return Section("Coverage", [Table(("", "Devices", "Meaning", "Which"), rows, numeric=(1,)), *map(Text, notes)])


@dataclass(frozen=True)
class Coverage:
    account: Account
    assessment: Assessment

    @property
    def range(self) -> tuple[int, int]:
        """It spans the plan's own count, and the 10th to the 90th percentile for errors that are independent or not."""
        left_out = set(self.account.left_out)
        chances = [one.chance for one in self.assessment.devices if one.id not in left_out]
        spread = NormalDist().inv_cdf(1 - _TAIL) * math.sqrt(sum(chance * (1 - chance) for chance in chances))
        # If errors lean one way, a device is served only when all that have a better chance are.
        low = min(sum(chance >= 1 - _TAIL for chance in chances), math.floor(self.account.expected - spread + 1e-6))
        high = max(sum(chance > _TAIL for chance in chances), math.ceil(self.account.expected + spread - 1e-6))
        return max(min(low, self.account.served), 0), min(high, len(chances))

    def sentence(self) -> list[str]:
        """Empty if no signal is in doubt."""
        (low, high), account = self.range, self.account
        if low == high == account.served:
            return []
        likely, beyond = len(account.likely), len(account.out_of_reach)
        return [
            f"That counts only the devices served with {percent(account.confidence)} confidence. "
            + f"It leaves {likely:,} likely to be served, and {beyond:,} out of reach. " * bool(likely or beyond)
            + f"Expect about {account.expected:,.0f} in all, within a range of {low:,} to {high:,}."
        ]

    def figure(self) -> list[tuple[str, str]]:
        low, high = self.range
        return [(f"{self.account.expected:,.0f}", f"expected, from {low:,} to {high:,}")] if self.sentence() else []

    def section(self) -> Section:
        (low, high), expected = self.range, counted(round(self.account.expected), "device")
        how = (
            f"Adding up each device's chance gives {expected} served. If those chances are right, the range of "
            f"{low:,} to {high:,} holds at least 8 times in 10, whether the errors of the predictions are independent "
            "or all lean one way. It supposes that the network has room for the likely devices."
        )
        return account_section(self.account, [how] if self.sentence() else [])
