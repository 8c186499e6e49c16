// The types over time, which stand above every page.

import { drawStack } from "../charts/series.js";
import { byId } from "../shared/dom.js";
import { count, counted, sum } from "../shared/format.js";
import { chooseType } from "./controls.js";
import { askHistory, choose, chooseRange, filterOf, rangeOf, seriesFilterOf, view } from "./state.js";

const BURST_FACTOR = 8;

export const askPlumes = (summary) => askHistory("plumes", { ...filterOf(summary), where: null });

// Unless the reader has chosen, shares are drawn where a burst of particles would flatten the counts of all other times.
export function showsShares(totals) {
  const filled = totals.filter(Boolean).sort((one, other) => one - other);
  return view.shares ?? filled.at(-1) > BURST_FACTOR * filled[filled.length >> 1];
}

export async function showTimeline(summary, isCurrent) {
  const [series, { plumes }] = await Promise.all([askHistory("types", seriesFilterOf(summary)), askPlumes(summary)]);
  if (!isCurrent()) return;
  const expired = sum(series.expired);
  byId("count").textContent = counted(sum(series.particles) - expired, "particle");
  byId("types-note").textContent = expired
    ? `The plot also has ${count(expired)} older particles, of which only hourly counts are kept.`
    : "";
  const asShares = showsShares(series.totals);
  byId("shares").checked = asShares;
  await drawStack(byId("types"), series, {
    groups: series.groups,
    asShares,
    plumes,
    range: rangeOf(summary),
    onRange: chooseRange,
    onGroup: (name) => chooseType(summary, name),
  });
}

byId("shares").onchange = (event) => choose({ shares: event.target.checked }, { step: false });
