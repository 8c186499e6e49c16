// Polls the daemon, and keeps what the operator has chosen.

import { byId, clock, count, duration, element } from "./format.js";
import * as panels from "./panels.js";
import * as plots from "./plots.js";

const REFRESH_MS = 1500;
const chosen = { window: 600, source: null, group: "", range: null };
let spectraAsked = 0;
let zoomIsWired = false;

async function ask(path, parameters, options) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null && value !== undefined);
  const response = await fetch(`api/${path}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(8000), ...options });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Replaced only when they change, so that an open list stays open.
function setOptions(select, options, value) {
  if (select.dataset.options !== JSON.stringify(options)) {
    select.dataset.options = JSON.stringify(options);
    select.replaceChildren(...options.map(([key, text]) => new Option(text, key)));
  }
  select.value = value;
}

function showChoices({ status, source, window, plumes }) {
  Object.assign(chosen, { source, window });
  byId("source-choice").hidden = Object.keys(status.sources).length < 2;
  setOptions(byId("source"), Object.keys(status.sources).map((name) => [name, name]), source);
  const groups = [
    ["", "All particles"],
    ...Object.keys(status.markers).map((name) => [`marker=${name}`, `With ${name}`]),
    ...plumes.map((plume) => [`plume=${plume.id}`, `Plume of ${clock(plume.start)}`]),
  ];
  if (!groups.some(([key]) => key === chosen.group)) chosen.group = "";
  setOptions(byId("marker"), groups, chosen.group);
  if (!byId("windows").children.length) {
    byId("windows").append(...status.windows.map((seconds) => {
      const button = element("button", "", duration(seconds));
      button.value = seconds;
      button.onclick = () => choose({ window: seconds });
      return button;
    }));
  }
  for (const button of byId("windows").children) button.ariaPressed = Number(button.value) === window;
}

async function refreshSpectra() {
  const turn = ++spectraAsked;
  const [kind, name] = chosen.group.split("=");
  const { source, window, range } = chosen;
  const spectra = await ask("spectra", { source, window, [kind]: name, low: range?.[0], high: range?.[1] });
  if (turn !== spectraAsked || byId("spectra").matches(":active")) return;
  byId("spectra-count").textContent = `${count(Math.max(spectra.pos.particles, spectra.neg.particles))} particles · drag to zoom`;
  byId("unzoom").hidden = !range;
  await plots.drawSpectra(spectra, byId("root-scale").checked);
  if (!zoomIsWired) {
    zoomIsWired = true;
    byId("spectra").on("plotly_relayout", ({ "xaxis.range[0]": low, "xaxis.range[1]": high }) => {
      if (high !== undefined) choose({ range: [low, high] });
    });
  }
}

async function openParticle(n) {
  const particle = await ask("particle", { n }).catch((error) => alert(error.message));
  if (!particle) return;
  panels.describeParticle(particle);
  byId("particle").showModal();
  plots.drawParticle(particle);
}

async function refresh() {
  const asked = { window: chosen.window, source: chosen.source };
  const overview = await ask("overview", asked);
  if (asked.window !== chosen.window || asked.source !== chosen.source) return;
  document.body.classList.remove("stale");
  panels.showHealth(overview);
  if (overview.source === undefined) return;
  const source = overview.status.sources[overview.source];
  showChoices(overview);
  panels.showShips(overview);
  panels.showAir(overview.counts);
  panels.showAxis(source);
  panels.showHistory(overview.history);
  // Rows stand still under the pointer, so that one can be picked.
  if (!byId("latest").matches(":hover, :focus-within")) panels.showLatest(overview.latest, openParticle);
  byId("close-up-count").textContent = `latest ${count(overview.close_up.peaks)} peaks`;
  await Promise.all([
    refreshSpectra(),
    plots.drawCloseUp(overview.close_up),
    plots.drawFractions(overview.series, overview.plumes),
    plots.drawDrift(overview.series, source, overview.drift_limit_ppm),
  ]);
  document.body.dataset.n = overview.status.n;
}

function showFailure(error) {
  document.body.classList.add("stale");
  panels.setTile("health", "bad", "No answer from the daemon", `What is shown is old. Trying again… (${error.message})`);
}

function choose(changes) {
  Object.assign(chosen, changes);
  refresh().catch(showFailure);
}

byId("source").onchange = (event) => choose({ source: event.target.value });
byId("marker").onchange = (event) => choose({ group: event.target.value });
byId("root-scale").onchange = () => choose({});
byId("unzoom").onclick = byId("spectra").ondblclick = () => choose({ range: null });
byId("particle").onclose = () => document.activeElement.blur();
byId("accept").onclick = () => {
  if (!confirm("Take the instrument as it is now for normal? Its mass scale, signal and resolution are learned anew.")) return;
  const options = { method: "POST", headers: { "X-Spmsd": "1" } };
  ask("accept-baseline", { source: chosen.source }, options).then(() => choose({}), (error) => alert(error.message));
};

for (;;) {
  if (!document.hidden) await refresh().catch(showFailure);
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
