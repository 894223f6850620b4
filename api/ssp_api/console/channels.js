// Where each channel is allowed, reclaimed and used.

import { $, counted, dbm, fill, h, link, onLink, percent, row, some } from "./dom.js";

// Each channel with the ids of the nodes that may use it, and of those where it is reclaimed.
export function channelsOf({ state, status, allocation, scene }) {
  const built = [...scene.nodes.values()]
    .filter((node) => node.role !== "candidate" && !node.isRemoved)
    .map((node) => node.id);
  return (state.band?.channels ?? []).map((channel) => {
    const limits = channel.max_power_dbm;
    const reclaim = status.reclaimed_channels?.find(({ id }) => id === channel.id);
    const everywhere = status.band === "reclaimed" || Boolean(reclaim && !reclaim.nodes);
    const reclaimed = everywhere ? built : (reclaim?.nodes ?? []);
    const isBusy = (channel.free_share ?? 1) < (state.band.confidence ?? 0.9);
    const hasExpired = status.band === "expired";
    const lost = new Set([...reclaimed, ...(hasExpired ? built : (status.expired_nodes ?? []))]);
    const allowed = built.filter((id) => !isBusy && !lost.has(id) && (!limits || Object.hasOwn(limits, id)));
    const airtime = allocation.summary.airtime_by_channel?.[channel.id] ?? 0;
    return { ...channel, built, allowed, reclaimed, everywhere, isBusy, hasExpired, airtime };
  });
}

// Whether the band has returned, but the version shown was planned without it.
export const isBandBack = ({ status, allocation }) =>
  status.band === "available" &&
  !allocation.summary.usable_hz &&
  (status.holds_back || (status.pending && ["band_reclaimed", "band_expired"].includes(allocation.cause)));

function allowedText({ allowed, built, isBusy, hasExpired, free_share: free, max_power_dbm: limits }) {
  if (hasExpired) return "nowhere: the band has expired";
  if (isBusy) return `nowhere: free only ${percent(free)} of the time`;
  if (!allowed.length) return "nowhere";
  const where =
    allowed.length === built.length ? "every node" : `${allowed.length} of ${counted(built.length, "node")}`;
  if (!limits) return where;
  const [low, high] = [Math.min, Math.max].map((pick) => dbm(pick(...allowed.map((id) => limits[id]))));
  return `${where}, ${low === high ? high : `${low.replace(" dBm", "")} to ${high}`}`;
}

export class Channels {
  #live = null;
  #picked = null;

  constructor(maps) {
    this.maps = maps;
    onLink("channel", (id) => {
      this.#picked = id === this.#picked ? null : id;
      this.show(this.#live);
      if (this.#picked !== null) $("maps").scrollIntoView({ block: "nearest" });
    });
  }

  show(live) {
    if (live.key !== this.#live?.key) this.#picked = null;
    this.#live = live;
    const channels = channelsOf(live).sort((a, b) => b.reclaimed.length - a.reclaimed.length || b.airtime - a.airtime);
    $("channels-card").hidden = $("to-channels").hidden = !channels.length;
    const isAnyReclaimed = channels.some(({ reclaimed }) => reclaimed.length);
    const needed = (cells) => (isAnyReclaimed ? cells : cells.toSpliced(3, 1));
    const rows = channels.map((channel) =>
      row(
        needed([
          link("channel", channel.id),
          [channel.low_hz, channel.high_hz].map((hz) => Number((hz / 1e6).toFixed(3))).join("–"),
          allowedText(channel),
          channel.reclaimed.length
            ? h("span", { className: "bad" }, channel.everywhere ? "everywhere" : some("node", channel.reclaimed, 4))
            : "",
          channel.airtime ? percent(channel.airtime, 1) : "",
        ]),
      ),
    );
    fill($("channels"), row(needed(["Channel", "MHz", "Allowed at", "Reclaimed at", "Airtime"]), "th"), ...rows);
    this.#ring(channels.find(({ id }) => id === this.#picked));
  }

  #ring(channel) {
    const tone = (ids, name) => ids.map((id) => [id, name]);
    const rings = channel && new Map([...tone(channel.allowed, "good"), ...tone(channel.reclaimed, "bad")]);
    if (rings || this.maps.marks.rings) this.maps.mark({ rings });
    const key = channel && [
      `Channel ${channel.id}: `,
      h("span", { className: "good" }, `◯ allowed at ${counted(channel.allowed.length, "node")} `),
      h("span", { className: "bad" }, `◯ reclaimed at ${channel.reclaimed.length} `),
      link("channel", channel.id, "Hide"),
    ];
    fill($("map-note"), ...(key ?? []));
  }
}
