// Draws the report's plots from the data in its page.

import { drawFractions, drawHitRate, drawStack } from "../charts/series.js";
import { drawComparedSizes, drawHitRateBySize, drawStackedSizes } from "../charts/sizes.js";
import { drawSpectrum, polaritySides } from "../charts/spectrum.js";
import { markerColour } from "../shared/colours.js";
import { byId } from "../shared/dom.js";
import { draw } from "../shared/plot.js";
import { useUtc } from "../shared/time.js";

const FRACTIONS_SHOWN = 3;

function drawPlotly(plot, { traces, layout }) {
  const onRange = (range) => Plotly.relayout(plot, range ? {} : { "xaxis.autorange": true });
  return draw(plot, traces, layout, traces[0].z ? {} : { onRange });
}

const DRAWERS = {
  plotly: drawPlotly,
  spectrum: (plot, data) => drawSpectrum(plot, { sides: polaritySides(data), range: data.range }),
  stack: (plot, data) => drawStack(plot, data, data),
  fractions: (plot, data) => drawFractions(plot, data, { ...data, mostShown: FRACTIONS_SHOWN }),
  hitRate: drawHitRate,
  hitRateBySize: drawHitRateBySize,
  stackedSizes: drawStackedSizes,
  comparedSizes: (plot, data) => drawComparedSizes(plot, { ...data, toneOf: markerColour }),
};

useUtc(true);
const plots = document.querySelectorAll(".plot");
const charts = JSON.parse(byId("charts").textContent);
await Promise.all(charts.map(([kind, data], place) => DRAWERS[kind](plots[place], data)));
document.body.dataset.drawn = charts.length;
