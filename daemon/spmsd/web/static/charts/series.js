// Plots over time. `time` holds the starts of intervals of `every_s` seconds, or of the seconds in `lengths_s`.

import { colour, markerColour, typeColour } from "../shared/colours.js";
import { duration, plain, ratio, sum } from "../shared/format.js";
import { draw, line } from "../shared/plot.js";
import { isoUtc, unixOf, wallTime, zoneName } from "../shared/time.js";

const FEW_POINTS = 40;
const lengthOf = (series, place) => series.every_s ?? series.lengths_s[place];

export function timeAxis(range) {
  const limits = range ? { range: range.map(wallTime) } : {};
  return {
    type: "date",
    title: `time (${zoneName()})`,
    hoverformat: "%e %b %Y %H:%M:%S",
    automargin: true,
    tickangle: 0,
    ...limits,
  };
}

export const inUnixTime = (onRange) => onRange && ((range) => onRange(range?.map(unixOf) ?? null));

export function timeTable(time, columns) {
  const rows = time.map((start, place) => [isoUtc(start), ...columns.map(([, values]) => values[place])]);
  return [["time", ...columns.map(([name]) => name)], ...rows];
}

function plumeBands(plumes, [first, last]) {
  const band = {
    type: "rect",
    yref: "paper",
    y0: 0,
    y1: 1,
    fillcolor: `${colour("ship")}22`,
    line: { width: 0 },
    layer: "below",
  };
  return plumes
    .filter(({ start, end }) => (end ?? Infinity) > first && start < last)
    .map(({ start, end }) => ({
      ...band,
      x0: wallTime(Math.max(start, first)),
      x1: wallTime(Math.min(end ?? last, last)),
    }));
}

export function spanOf(series) {
  const last = series.time.length - 1;
  return last < 0 ? [0, 1] : [series.time[0], series.time[last] + lengthOf(series, last)];
}

// Over an interval without particles the line is broken, so that it claims nothing.
export function curve(series, values, name, tone) {
  const { time } = series;
  const x = [];
  const y = [];
  time.forEach((start, place) => {
    if (place && start - time[place - 1] > 1.5 * lengthOf(series, place - 1)) {
      x.push(null);
      y.push(null);
    }
    x.push(wallTime(start + lengthOf(series, place) / 2));
    y.push(values[place]);
  });
  const size = values.filter((value) => value !== null).length < FEW_POINTS ? 5 : 2;
  return { ...line(x, y, plain(name), tone), mode: "lines+markers", marker: { size } };
}

// `groups` is a list of [name, counts]. Shares are of the series' `totals`, or else of all groups together.
export function drawStack(
  plot,
  series,
  { groups, asShares, plumes = [], range, toneOf = typeColour, onRange, onGroup },
) {
  const { time, every_s } = series;
  const totals = series.totals ?? time.map((_, place) => sum(groups.map(([, counts]) => counts[place])));
  const data = groups.map(([name, counts], place) => ({
    type: "bar",
    name: plain(name),
    x: time.map(wallTime),
    y: asShares ? counts.map((value, step) => ratio(value, totals[step])) : counts,
    width: time.map((_, step) => 1000 * lengthOf(series, step)),
    offset: 0,
    marker: { color: toneOf(name, place), line: { width: 0 } },
  }));
  const bands = plumeBands(plumes, range ?? spanOf(series));
  // Bars can hide the shading, so each plume also has a strip above them.
  const strips = bands.map((band) => ({ ...band, y0: 1.005, y1: 1.025, fillcolor: colour("ship") }));
  const shareTitle = series.totals ? "share of all particles" : "share of particles";
  const shareAxis = { title: shareTitle, tickformat: ".1~%", autorangeoptions: { clipmax: 1 } };
  const layout = {
    barmode: "stack",
    showlegend: true,
    legend: { traceorder: "normal", y: 1.03 },
    shapes: [...bands, ...strips],
    xaxis: timeAxis(range ?? spanOf(series)),
    yaxis: asShares ? shareAxis : { title: `particles in ${duration(every_s)}` },
  };
  const onClick = onGroup && ((point) => onGroup(groups[point.curveNumber][0]));
  return draw(plot, data, layout, { table: () => timeTable(time, groups), onRange: inUnixTime(onRange), onClick });
}

// `fractions` is a list of [name, shares]. Those past `mostShown` wait in the legend.
export function drawFractions(
  plot,
  series,
  { fractions, plumes = [], range, mostShown = Infinity, toneOf = markerColour, onRange },
) {
  const data = fractions.map(([name, shares], place) => ({
    ...curve(series, shares, name, toneOf(name, place)),
    visible: place < mostShown ? true : "legendonly",
  }));
  const layout = {
    showlegend: true,
    shapes: plumeBands(plumes, range ?? spanOf(series)),
    xaxis: timeAxis(range ?? spanOf(series)),
    yaxis: { title: "share of calibrated particles", tickformat: ".1~%", rangemode: "tozero" },
  };
  return draw(plot, data, layout, { table: () => timeTable(series.time, fractions), onRange: inUnixTime(onRange) });
}

export function drawHitRate(plot, series, { range, onRange } = {}) {
  const { time, hits, misses } = series;
  const rates = hits.map((value, place) => ratio(value, value + misses[place]));
  const layout = {
    xaxis: timeAxis(range ?? spanOf(series)),
    yaxis: { title: "hit rate", tickformat: ".1~%", rangemode: "tozero" },
  };
  const table = () =>
    timeTable(time, [
      ["hits", hits],
      ["misses", misses],
      ["hit_rate", rates],
    ]);
  return draw(plot, [curve(series, rates, "hit rate", colour("pos"))], layout, { table, onRange: inUnixTime(onRange) });
}
