// The table of plumes.

import { clickableRow, element } from "./dom.js";
import { count, duration, percent } from "./format.js";
import { dateAndTime } from "./time.js";

const HEADER = ["Start", "Lasted", "Of", "Particles", "Peak", "Median size", "Exhaust"];

function cellsOf(plume) {
  return [
    dateAndTime(plume.start),
    plume.end === null ? "still passing" : duration(plume.end - plume.start),
    plume.marker,
    count(plume.marked),
    percent(plume.peak_fraction),
    plume.median_nm ? `${count(plume.median_nm)} nm` : "–",
    plume.evidence,
  ];
}

export function showPlumes(table, plumes, onChoose) {
  const state = JSON.stringify(plumes.map(cellsOf));
  if (table.dataset.state === state) return;
  table.dataset.state = state;
  const head = element("thead", "", element("tr", "", ...HEADER.map((text) => element("th", "", text))));
  const rows = plumes.map((plume) => clickableRow(cellsOf(plume), () => onChoose(plume)));
  table.replaceChildren(
    ...(rows.length ? [head, element("tbody", "", ...rows)] : [element("caption", "fine", "There was no plume.")]),
  );
}

// The history page's view of a plume's own particles.
export function viewOfPlume({ start, end, source, where }) {
  return { start: Math.floor(start), end: end === null ? null : Math.ceil(end), source, where };
}
