// The look and the behaviour that all plots share.

import { colour } from "./colours.js";
import { offerSaving } from "./save.js";

export const FONT = "system-ui, Helvetica, Arial, sans-serif";
export const MARGIN = { l: 56, r: 10, t: 10, b: 40 };
const OPTIONS = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };

function axis({ title, ...own } = {}) {
  const text = typeof title === "string" ? title : title?.text;
  const lines = { gridcolor: colour("grid"), zerolinecolor: colour("line"), linecolor: colour("line") };
  return { ...lines, fixedrange: true, title: { text, standoff: 6, font: { size: 12 } }, ...own };
}

// `onRange` is told of a range that is dragged along x, and of null at a double click.
export async function draw(plot, data, { xaxis, yaxis, legend, ...layout }, { table, onRange, onClick } = {}) {
  const whole = {
    margin: MARGIN,
    paper_bgcolor: "white",
    plot_bgcolor: "white",
    font: { family: FONT, size: 11.5, color: colour("dim") },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", ...legend },
    // A plot that cannot be zoomed lets a finger scroll the page.
    dragmode: onRange ? "zoom" : false,
    xaxis: axis({ fixedrange: !onRange, ...xaxis }),
    yaxis: axis(yaxis),
    autosize: true,
    ...layout,
  };
  await Plotly.react(plot, data, whole, OPTIONS);
  offerSaving(plot, table);
  for (const event of ["plotly_relayout", "plotly_click", "plotly_doubleclick"]) plot.removeAllListeners(event);
  if (onClick) plot.on("plotly_click", ({ points }) => onClick(points[0]));
  if (!onRange) return;
  plot.on("plotly_doubleclick", () => setTimeout(onRange, 0, null));
  plot.on("plotly_relayout", ({ "xaxis.range[0]": low, "xaxis.range[1]": high }) => {
    if (low !== undefined && high !== undefined) onRange([low, high]);
  });
}

export function line(x, y, name, tone, filled = false) {
  const fill = filled ? { fill: "tozeroy", fillcolor: `${tone}30` } : {};
  return { x, y, name, mode: "lines", line: { color: tone, width: 1.4 }, ...fill };
}
