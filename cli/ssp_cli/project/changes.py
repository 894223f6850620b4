"""Say what differs from a project's last plan."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, Self

from ssp_cli.project.planning import Plan
from ssp_cli.project.reading import Source
from ssp_cli.project.steps import digest_of
from ssp_documents.base import Document
from ssp_documents.project import Project
from ssp_documents.units import counted
from ssp_reports.words import amount, few, price


class Record(Document):
    """What is remembered of a plan."""

    settings: dict[str, str]
    files: dict[str, str]
    members: dict[str, dict[str, str]]
    """For devices and for sites: a digest of each one's fields."""
    built: dict[str, str]
    """The role of each site to build."""
    figures: dict[str, str]

    @classmethod
    def of(cls, project: Project, sources: list[Source], plan: Plan) -> Self:
        state, placement = plan.imported.state, plan.placement
        figures = {"Devices served": f"{placement.served:,}", "Cost of building": price(placement.cost)}
        figures |= {"Total cost": amount(placement.costs.total)} if placement.costs else {}
        figures["Battery changes a year"] = amount(plan.assessment.baseline.battery_changes_per_year)
        return cls(
            settings=dict(_flattened(project.to_dict())),
            files={source.name: source.sha256 for source in sources},
            members={
                noun: {one.id: digest_of(one.to_dict()) for one in entries}
                for noun, entries in (("device", state.devices), ("site", state.nodes))
            },
            built={site.id: site.role.replace("_", " ") for site in placement.sites},
            figures=figures,
        )

    def changes_since(self, last: "Record") -> list[str]:
        lines = [
            f"{key}: {was or 'not set'} → {now or 'not set'}"
            for key, was, now in _differing(last.settings, self.settings)
        ]
        lines += [f"{name} has changed" for name, was, now in _differing(last.files, self.files) if was and now]
        for noun, members in self.members.items():
            verbs: dict[str, list[str]] = {"added": [], "removed": [], "changed": []}
            for name, was, now in _differing(last.members.get(noun, {}), members):
                verbs["changed" if was and now else "added" if now else "removed"].append(name)
            lines += [f"{counted(len(names), noun)} {verb}: {few(names)}" for verb, names in verbs.items() if names]
        results = [
            f"{name}: {f'a {was}' if was else 'not built'} → {f'a {now}' if now else 'not built'}"
            for name, was, now in _differing(last.built, self.built)
        ]
        sites = results or ["The sites to build are the same"]
        figures = [
            f"{name}: {was or 'none'} → {now or 'none'}" for name, was, now in _differing(last.figures, self.figures)
        ]
        return [*lines, *sites, *figures] if lines or results or figures else ["Nothing differs from the last plan"]


def _differing(last: Mapping[str, str], now: Mapping[str, str]) -> list[tuple[str, str | None, str | None]]:
    return [(key, last.get(key), now.get(key)) for key in {**last, **now} if last.get(key) != now.get(key)]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False).removesuffix(".0")
