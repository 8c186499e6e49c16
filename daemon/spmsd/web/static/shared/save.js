// Saving a plot: its picture as SVG, and its numbers as CSV.

import { button, element } from "./dom.js";

const tables = new WeakMap();

function download(name, type, content) {
  const link = element("a");
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet would run text that starts like a formula.
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// For a plot that brings no table of its own: a row for each point, or for each row of a matrix.
function tableOfTraces({ data, layout }) {
  if (data[0]?.z) return [["", ...data[0].x], ...data[0].z.map((row, place) => [data[0].y[place], ...row])];
  const header = ["series", layout.xaxis.title?.text || "x", layout.yaxis.title?.text || "y"];
  return [header, ...data.flatMap((trace) => trace.x.map((x, place) => [trace.name ?? "", x, trace.y[place]]))];
}

function saveCsv(plot, name) {
  const rows = tables.get(plot)?.() ?? tableOfTraces(plot);
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  download(`${name}.csv`, "text/csv", lines.join(""));
}

async function saveSvg(plot, name) {
  const size = { width: plot.clientWidth, height: plot.clientHeight };
  const url = await Plotly.toImage(plot, { format: "svg", ...size });
  download(`${name}.svg`, "image/svg+xml", decodeURIComponent(url.slice(url.indexOf(",") + 1)));
}

// `table` is a function that gives the rows, the header first.
export function offerSaving(plot, table) {
  tables.set(plot, table);
  if (plot.nextElementSibling?.classList.contains("save")) return;
  const name = plot.dataset.name ?? plot.id;
  const buttons = [button("SVG", () => saveSvg(plot, name)), button("CSV", () => saveCsv(plot, name))];
  plot.after(element("div", "save", "Save as", ...buttons));
}
