"""A placement: what to build, what that costs, and what is proven about it."""

from ssp_documents.placement import ChosenSite, Placement
from ssp_documents.state import NetworkState
from ssp_reports.blocks import Feature, Row, Sheet
from ssp_reports.views.placement_text import placement_rows


class PlacementView:
    def __init__(self, built: NetworkState, placement: Placement) -> None:
        """`built` is the state with routers at the chosen sites."""
        self.state, self.placement, self.chosen = built, placement, set(placement.chosen)
        self.before, self.after = placement.curve[0], placement.curve[-1]
        self.candidates = [node for node in built.nodes if node.role == "candidate" or node.id in self.chosen]
        self.old_routers = [node for node in built.nodes if node.role == "router" and node.id not in self.chosen]

    def rows(self) -> list[Row]:
        return placement_rows(self.state, self.placement)

    def features(self) -> list[Feature]:
        assumed, features = self.placement.assumed_power_dbm, []
        for step, site in enumerate(self.placement.sites, start=1):
            mark = {"needs_database_answer": site.id in assumed} if assumed else {}
            properties = {"step": step} | site.model_dump(exclude=self._left_out()) | mark
            features.append(Feature("site", properties, [site.position]))
        return features

    def sheet(self) -> Sheet:
        place = next((list(position.to_dict()) for *_, position in self.state.positions()), [])
        figures = [name for name in ChosenSite.model_fields if name not in {"id", *self._left_out()}]
        marks = ["needs_database_answer"] if self.placement.assumed_power_dbm else []
        rows = (row | (position.to_dict() if position else {}) for _, row, (position,) in self.features())
        return Sheet(["id", *place, "step", *figures, *marks], rows)

    def _left_out(self) -> set[str]:
        """The fields of a site that its row does without."""
        sites = self.placement.sites
        is_used = {"role": bool(self.placement.base_stations), "yearly_cost": any(one.yearly_cost for one in sites)}
        return {"position", *(name for name, used in is_used.items() if not used)}
