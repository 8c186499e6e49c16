// The live page: polls the daemon, and keeps what the operator has chosen.

import { showParticle } from "../charts/particle.js";
import { drawFractions, drawHitRate, drawStack } from "../charts/series.js";
import { drawHitRateBySize } from "../charts/sizes.js";
import { drawSpectrum, polaritySides } from "../charts/spectrum.js";
import { ask, tell } from "../shared/api.js";
import { button, byId, setOptions } from "../shared/dom.js";
import { count, counted, duration } from "../shared/format.js";
import { showMarkerPicker } from "../shared/picker.js";
import { showPlumes, viewOfPlume } from "../shared/plumes.js";
import { clock } from "../shared/time.js";
import { readView, viewAddress } from "../shared/view.js";
import { drawCloseUp, drawDrift, showAxis } from "./axis.js";
import { showHistory, showLatest } from "./lists.js";
import { setTile, showAir, showAlerts, showHealth, showShips } from "./tiles.js";

const REFRESH_MS = 1500;
const PATIENCE_MS = 8000;
const DEFAULTS = { window: 600, source: null, group: "", low: null, high: null, markers: null, root: true };
const view = readView(DEFAULTS);
let turn = 0;

const askLive = (path, parameters) => ask(path, parameters, { signal: AbortSignal.timeout(PATIENCE_MS) });

function showChoices({ status, source, window, plumes, counts }) {
  const groups = [
    ["", "All particles"],
    ...Object.keys(counts.types).map((name) => [`type:${name}`, `Type ${name}`]),
    ...Object.keys(status.markers).map((name) => [`marker:${name}`, `With ${name}`]),
    ...plumes.map((plume) => [`plume:${plume.id}`, `Plume of ${clock(plume.start)}`]),
  ];
  if (!groups.some(([key]) => key === view.group)) view.group = "";
  setOptions(byId("marker"), groups, view.group);
  setOptions(
    byId("source"),
    Object.keys(status.sources).map((name) => [name, name]),
    source,
  );
  byId("source-choice").hidden = Object.keys(status.sources).length < 2;
  if (!byId("windows").children.length) {
    byId("windows").append(
      ...status.windows.map((seconds) => button(duration(seconds), () => choose({ window: seconds }))),
    );
  }
  status.windows.forEach((seconds, place) =>
    byId("windows").children[place]?.setAttribute("aria-pressed", seconds === window),
  );
}

async function showSpectra({ source, window }, ownTurn) {
  const [, kind, name] = view.group.match(/^(\w+):(.*)$/s) ?? [];
  const spectra = await askLive("spectra", { source, window, [kind]: name, low: view.low, high: view.high });
  if (ownTurn !== turn || byId("spectra").matches(":active") || document.querySelector(".dragcover")) return;
  const particles = Math.max(spectra.pos.particles, spectra.neg.particles);
  byId("spectra-count").textContent = counted(particles, "particle");
  byId("unzoom").textContent = view.low === null ? "Whole range" : "Main peaks";
  const onRange = (range) => choose({ low: range?.[0] ?? null, high: range?.[1] ?? null });
  await drawSpectrum(byId("spectra"), {
    sides: polaritySides(spectra),
    range: spectra.range,
    rootScale: view.root,
    onRange,
  });
}

async function drawHitRates({ series, hit_rate: bySize }) {
  const { size_edges_nm: edges, hits_by_size: hits, misses_by_size: misses } = bySize;
  // Without the sizes of the misses, every size would seem to be hit each time.
  const hasSizes = misses.some(Boolean);
  byId("by-time").hidden = !series.hit_rate;
  byId("by-size").hidden = !hasSizes;
  if (series.hit_rate) await drawHitRate(byId("hit-rate"), series.hit_rate);
  if (hasSizes) await drawHitRateBySize(byId("hit-rate-by-size"), { edges_nm: edges, hits, misses });
}

function drawSeries({ series, plumes, status }) {
  const types = Object.entries(series.type_fractions).filter(([, shares]) => shares.some(Boolean));
  showMarkerPicker(byId("markers"), Object.keys(status.markers), Object.keys(series.fractions), (markers) =>
    choose({ markers }),
  );
  return Promise.all([
    drawStack(byId("types"), series, { groups: types, asShares: true, plumes }),
    drawFractions(byId("fractions"), series, { fractions: Object.entries(series.fractions), plumes }),
  ]);
}

async function openParticle(n) {
  const particle = await askLive("particle", { n }).catch((error) => alert(error.message));
  if (!particle) return;
  byId("particle-title").textContent = `Particle ${count(particle.n)}`;
  byId("particle").showModal();
  await showParticle(particle);
}

async function refresh() {
  const ownTurn = ++turn;
  const markers = view.markers && `${view.markers.join(",")},`;
  const overview = await askLive("overview", { window: view.window, source: view.source, markers });
  if (ownTurn !== turn) return;
  document.body.classList.remove("stale");
  document.body.classList.toggle("gases", overview.measures_gases);
  showHealth(overview);
  showAlerts(overview);
  showHistory(overview.history);
  if (overview.source === undefined) return;
  const source = overview.status.sources[overview.source];
  showChoices(overview);
  showShips(overview);
  showAir(overview.counts);
  showAxis(source);
  showLatest(overview.latest, openParticle);
  showPlumes(byId("plumes"), overview.plumes, (plume) =>
    location.assign(`explore${viewAddress(viewOfPlume(plume), {})}`),
  );
  await Promise.all([
    showSpectra(overview, ownTurn),
    drawSeries(overview),
    drawHitRates(overview),
    drawCloseUp(overview.close_up),
    drawDrift(overview.series, source, overview.drift_limit_ppm),
  ]);
  document.body.dataset.n = overview.status.n;
}

function showFailure(error) {
  document.body.classList.add("stale");
  setTile("health", "bad", "No answer from the daemon", `What is shown is old. Trying again… (${error.message})`);
}

function choose(changes) {
  Object.assign(view, changes);
  history.replaceState(null, "", viewAddress(view, DEFAULTS));
  refresh().catch(showFailure);
}

function acceptBaseline() {
  if (!confirm("Take the instrument as it is now for normal? Its mass scale, signal and resolution are learned anew."))
    return;
  const accepted = tell("accept-baseline", { source: byId("source").value });
  accepted.then(() => choose({})).catch((error) => alert(error.message));
}

byId("root-scale").checked = view.root;
byId("root-scale").onchange = (event) => choose({ root: event.target.checked });
byId("source").onchange = (event) => choose({ source: event.target.value });
byId("marker").onchange = (event) => choose({ group: event.target.value });
byId("unzoom").onclick = () => choose({ low: view.low === null ? 0 : null, high: null });
byId("particle").onclose = () => document.activeElement.blur();
byId("accept").onclick = acceptBaseline;

for (;;) {
  if (!document.hidden) await refresh().catch(showFailure);
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
