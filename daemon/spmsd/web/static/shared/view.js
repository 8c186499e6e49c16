// What a page shows, kept in its address, so that a view can be bookmarked and sent.

import { isoUtc } from "./time.js";

const TIME = { write: isoUtc, read: (text) => finite(Date.parse(text) / 1000) };
const NUMBER = { write: (value) => String(Number(value.toPrecision(10))), read: (text) => finite(Number(text)) };
const FLAG = { write: (value) => (value ? "1" : "0"), read: (text) => text === "1" };
const LIST = { write: (names) => names.join(","), read: (text) => text.split(",").filter(Boolean) };
const TEXT = { write: String, read: String };
const KINDS = {
  start: TIME,
  end: TIME,
  low: NUMBER,
  high: NUMBER,
  window: NUMBER,
  index: NUMBER,
  class: NUMBER,
  markers: LIST,
  root: FLAG,
  shares: FLAG,
  utc: FLAG,
};

function finite(value) {
  return Number.isFinite(value) ? value : undefined;
}

// What the address lacks, or has in a form that cannot be read, takes its default.
export function readView(defaults) {
  const given = new URLSearchParams(location.search);
  const valueOf = (key) => (given.has(key) ? (KINDS[key] ?? TEXT).read(given.get(key)) : undefined);
  return Object.fromEntries(Object.entries(defaults).map(([key, value]) => [key, valueOf(key) ?? value]));
}

export function viewAddress(view, defaults) {
  const changed = Object.entries(view).filter(
    ([key, value]) => value !== null && value !== undefined && value !== defaults[key],
  );
  const written = changed.map(([key, value]) => [key, (KINDS[key] ?? TEXT).write(value)]);
  return `?${new URLSearchParams(written)}`.replaceAll("%3A", ":");
}
