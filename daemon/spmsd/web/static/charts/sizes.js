// Plots over particle size. `edges_nm` has one more entry than there are classes.

import { colour, typeColour } from "../shared/colours.js";
import { plain, ratio, sum } from "../shared/format.js";
import { draw, line } from "../shared/plot.js";

const TICKS_NM = [10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000];
// A hit rate from fewer sized particles says too little to be drawn.
const LEAST_SIZED = 10;

// The axis is the logarithm itself, as bars of equal width need.
function sizeAxis(edges, totals) {
  const first = Math.max(totals.findIndex(Boolean) - 2, 0);
  const last = Math.min(totals.findLastIndex(Boolean) + 3, totals.length);
  const range = totals.some(Boolean) ? [edges[first], edges[last]] : [100, 3000];
  const ticks = range[1] / range[0] < 8 ? [...TICKS_NM, 30, 70, 300, 700, 3000, 7000] : TICKS_NM;
  return {
    title: "aerodynamic diameter (nm)",
    range: range.map(Math.log10),
    tickvals: ticks.map(Math.log10),
    ticktext: ticks.map(String),
  };
}

const middlesOf = (edges) => edges.slice(1).map((upper, place) => Math.log10(upper * edges[place]) / 2);
const spansOf = (edges) =>
  edges.slice(1).map((upper, place) => `${Math.round(edges[place])} to ${Math.round(upper)} nm`);
const totalsOf = (edges, groups) => edges.slice(1).map((_, place) => sum(groups.map(([, counts]) => counts[place])));

function sizeTable(edges, columns) {
  const rows = edges
    .slice(1)
    .map((upper, place) => [edges[place], upper, ...columns.map(([, values]) => values[place])]);
  return [["from_nm", "to_nm", ...columns.map(([name]) => name)], ...rows];
}

// `groups` is a list of [name, counts].
export function drawStackedSizes(plot, { edges_nm: edges, groups, toneOf = typeColour }) {
  const data = groups.map(([name, counts], place) => ({
    type: "bar",
    name: plain(name),
    x: middlesOf(edges),
    y: counts,
    customdata: spansOf(edges),
    hovertemplate: "%{customdata}: %{y:,}",
    marker: { color: toneOf(name, place) },
  }));
  const axes = { xaxis: sizeAxis(edges, totalsOf(edges, groups)), yaxis: { title: "particles" } };
  const layout = { ...axes, barmode: "stack", bargap: 0.05, showlegend: true, legend: { traceorder: "normal" } };
  return draw(plot, data, layout, { table: () => sizeTable(edges, groups) });
}

// Each group is scaled to its own count, so that their shapes can be compared.
export function drawComparedSizes(plot, { edges_nm: edges, groups, toneOf }) {
  const data = groups.map(([name, counts], place) => {
    const total = sum(counts);
    const shares = counts.map((value) => ratio(value, total));
    const trace = line(middlesOf(edges), shares, plain(name), toneOf(name, place), groups.length < 3);
    return {
      ...trace,
      line: { ...trace.line, shape: "hvh" },
      customdata: spansOf(edges),
      hovertemplate: "%{customdata}: %{y:.1%}",
    };
  });
  const yaxis = { title: "share of the group", tickformat: ".0%", rangemode: "tozero" };
  const layout = { xaxis: sizeAxis(edges, totalsOf(edges, groups)), yaxis, showlegend: true };
  return draw(plot, data, layout, { table: () => sizeTable(edges, groups) });
}

// The bars are one standard error of a binomial share.
export function drawHitRateBySize(plot, { edges_nm: edges, hits, misses }) {
  const sized = hits.map((value, place) => value + misses[place]);
  const rates = hits.map((value, place) => (sized[place] >= LEAST_SIZED ? value / sized[place] : null));
  const errors = rates.map((rate, place) => (rate === null ? null : Math.sqrt((rate * (1 - rate)) / sized[place])));
  const trace = {
    ...line(middlesOf(edges), rates, "hit rate", colour("pos")),
    mode: "lines+markers",
    error_y: { array: errors, thickness: 1, width: 0, color: colour("pos") },
    customdata: spansOf(edges),
    hovertemplate: "%{customdata}: %{y:.1%}<extra></extra>",
  };
  const xaxis = sizeAxis(
    edges,
    sized.map((value) => value >= LEAST_SIZED),
  );
  const table = () =>
    sizeTable(edges, [
      ["hits", hits],
      ["misses", misses],
      ["hit_rate", rates],
    ]);
  return draw(
    plot,
    [trace],
    { xaxis, yaxis: { title: "hit rate", tickformat: ".1~%", rangemode: "tozero" } },
    { table },
  );
}
