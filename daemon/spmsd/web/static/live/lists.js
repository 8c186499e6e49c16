// The latest particles and the past alerts.

import { typeColour } from "../shared/colours.js";
import { byId, clickableRow, element, swatch } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { clock } from "../shared/time.js";
import { alertTone } from "./tiles.js";

const STATUS_TONES = { ambiguous: "warn", failed: "bad" };
const MOST_MARKERS = 5;

function cellsOf({ n, time, size_nm: size, type, pos, neg, markers }) {
  return [
    count(n),
    clock(time),
    size ? `${count(size)} nm` : "–",
    type ? element("td", "", swatch(typeColour(type)), type) : "–",
    ...[pos, neg].map((status) => element("td", STATUS_TONES[status], status ?? "–")),
    element("td", "", ...markers.slice(0, MOST_MARKERS).map((name) => element("span", "chip", name))),
  ];
}

export function showLatest(particles, open) {
  // Rows stand still under the pointer, so that one can be picked.
  if (byId("latest").matches(":hover, :focus-within")) return;
  byId("latest").replaceChildren(
    ...particles.map((particle) => clickableRow(cellsOf(particle), () => open(particle.n))),
  );
}

export function showHistory(alerts) {
  const items = alerts.map((alert) =>
    element("li", alertTone(alert), element("b", "", `${clock(alert.time)} ${alert.title}`), alert.message),
  );
  byId("history").replaceChildren(...(items.length ? items : [element("li", "", "No alert so far.")]));
}
