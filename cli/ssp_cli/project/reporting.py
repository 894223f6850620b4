"""What a project adds to the report of its placement: its name, its files and its own settings."""

from ssp_cli.project.planning import Plan
from ssp_cli.project.reading import Source
from ssp_documents.project import Project
from ssp_reports.blocks import Block, Bullets, Heading, Section, Table
from ssp_reports.views.business_case import BusinessCase, Cover

_DIGITS_SHOWN = 12


def case_of(project_name: str, project: Project, sources: list[Source], plan: Plan) -> BusinessCase:
    names = [project_name, *(source.name for source in sources)]
    inputs = Section("Inputs", _inputs(project, sources, plan))
    cover = Cover(project.name, project.currency, project.placement.budget, names, plan.warnings, [inputs])
    results = plan.placement, plan.allocation, plan.assessment, plan.forecast
    return BusinessCase(plan.scored, *results, plan.expected, cover)


def _inputs(project: Project, sources: list[Source], plan: Plan) -> list[Block]:
    files = [(one.name, one.key, one.saved_on.isoformat(), one.sha256[:_DIGITS_SHOWN]) for one in sources]
    blocks: list[Block] = [Table(("File", "Read as", "Saved on", "SHA-256 starts"), files)]
    rows = []
    for section, fleet in project.fleets.items():
        if defaults := fleet.model_dump(exclude_unset=True, exclude={"by"}):
            rows.append((f"Any of the {section}", "", _settings(defaults)))
        for _, column, value, count in sorted(one for one in plan.imported.rows if one[0] == section):
            preset = fleet.by[column].get(value)
            which = {"": "empty", "*": "anything else"}.get(value, value)
            rows.append((f"{column} is {which}", f"{count:,}", _settings(preset.to_dict() if preset else {})))
    if rows:
        table = Table(("For", "Rows", "Unless the row gives its own"), rows, numeric=(1,))
        blocks += [Heading("The planner's settings"), table]
    return [*blocks, Heading("How the lists were read"), Bullets(plan.imported.notes)]


def _settings(fields: dict[str, object]) -> str:
    return ", ".join(f"{name} = {str(value).removesuffix('.0')}" for name, value in fields.items()) or "nothing more"
