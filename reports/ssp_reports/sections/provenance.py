"""Where predicted signals came from, and the losses that the planner added to them."""

from collections import Counter

from ssp_documents.provenance import NO_SURVEY, Provenance
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, si, some
from ssp_reports.blocks import Block, Bullets, Heading, Table
from ssp_reports.words import percent, range_of

_MOST_LOSSES = 4


def _is_predicted(state: NetworkState) -> bool:
    return any(one.predicted_gains for one in state.devices) or any(one.sigma_db for one in state.mesh.links)


def extra_losses(state: NetworkState) -> str:
    """Empty if there are none. A measured gain has its loss in it already."""
    counts = Counter(one.extra_loss_db for one in state.devices if one.predicted_gains or one.follows_the_law)
    losses_db = sorted(filter(None, counts), reverse=True)
    if len(losses_db) > _MOST_LOSSES:
        return f"{range_of(losses_db, '{:g}'.format)} dB for {counted(counts.total() - counts[0], 'device')}"
    return ", and ".join(f"{loss_db:g} dB for {counted(counts[loss_db], 'device')}" for loss_db in losses_db)


def caveats(state: NetworkState) -> list[str]:
    """For the top of a report."""
    lines, found = [], state.provenance
    if found and _is_predicted(state):
        if found.accuracy:
            lines.append(f"Signals are predicted from a survey, with a measured error of {_errors(found)}.")
        elif not found.readings:
            ground = "the terrain alone" if found.terrain else "distances alone, over level ground"
            lines.append(
                f"Signals are predicted from {ground}, and no error was measured. They may all be 10 to 30 dB too "
                "strong or too weak, which could change every figure here. A survey of the area would settle that."
            )
        lines += filter(None, (warning.removeprefix(NO_SURVEY).strip() for warning in found.warnings))
    elif _is_predicted(state):
        lines.append("Signals are predicted, but the input does not record how, or with what error.")
    if by_law := sum(bool(one.position) and one.follows_the_law for one in state.devices):
        whose = f"The signals of {counted(by_law, 'device')} come from a fixed path-loss law"
        lines.append(f"{whose}, which knows no hills or buildings, and can be 20 dB out.")
    if losses := extra_losses(state):
        lines.append(f"The losses for pits, basements and the like were given, and not measured: {losses}.")
    return lines


def _errors(found: Provenance) -> str:
    assert found.accuracy
    at_new_db = found.accuracy.receiver_error_db
    new = "unknown at a new site" if at_new_db is None else f"{at_new_db:.1f} dB at a new site"
    return f"{found.accuracy.error_db:.1f} dB at a surveyed site, and {new}"


def provenance_blocks(state: NetworkState) -> list[Block]:
    if not ((found := state.provenance) and _is_predicted(state)):
        return []
    readings = counted(found.readings, "reading") + (f", with {found.survey}" if found.survey else "")
    rows = [
        ("Terrain", some(found.terrain) or "None, so the ground is taken as level"),
        ("Survey", readings if found.readings else "None"),
    ]
    if tested := found.accuracy:
        how = f"That is the root mean square on readings that were held out, in squares of {si(tested.square_m, 'm')}"
        rows.append(("Measured error", f"{_errors(found)}. {how}; {percent(tested.reached)} reached the planned level"))
    else:
        rows.append(("Measured error", "None could be measured"))
    if found.readings:
        wholly = f", among them every one of {counted(found.extrapolated_devices, 'device')}"
        beyond = f"{found.extrapolated_gains:,} of {counted(found.gains, 'predicted signal')}"
        rows.append(("Extrapolated", beyond + wholly * bool(found.extrapolated_devices)))
    return [Heading("Where the predictions came from"), Table((), rows), Bullets(found.assumptions)]
