// The parts of the page that are text.

import { byId, clock, count, duration, element, percent, signed } from "./format.js";
import { markerTone } from "./plots.js";

const TITLES = {
  mass_drift: "Mass drift", ship_plume: "Ship plume", calibration_rate_low: "Few spectra calibrate",
  resolution_low: "Resolution is low", signal_low: "Signal is low", polarity_dead: "A polarity is dead",
  source_silent: "Source is silent", particles_lost: "Particles lost", disk_full: "Disk is full",
  journal_damaged: "Journal was damaged",
};
const STATUS_TONES = { ambiguous: "warn", failed: "bad" };
const alertTone = ({ name, state }) =>
  state === "resolved" ? "good" : ({ ship_plume: "ship", mass_drift: "warn" })[name] ?? "bad";

export function setTile(id, tone, headline, detail) {
  const tile = byId(id);
  tile.className = `card tile ${tone}`;
  tile.querySelector("strong").textContent = headline;
  tile.querySelector("p").textContent = detail;
}

export function showHealth({ status, now }) {
  const faults = status.alerts.filter((alert) => alert.name !== "ship_plume");
  const share = now?.particles ? `${percent(now.calibrated / now.particles)} calibrated · ` : "";
  const detail = `${status.particles_per_s.toFixed(1)} particles/s · ${share}${count(status.totals.lost - status.totals.recovered)} lost`;
  if (faults.length) setTile("health", alertTone(faults[0]), faults.map((alert) => TITLES[alert.name]).join(", "), detail);
  else if (!status.ready) setTile("health", "warn", "Warming up", "The first start compiles for about a minute.");
  else if (!now) setTile("health", "", "Waiting for particles", `Listening to ${Object.keys(status.inputs).join(", ")}`);
  else setTile("health", "good", "Healthy", detail);

  byId("note").hidden = !status.note;
  byId("note").textContent = status.note;
  byId("summary").textContent = `${status.instrument} · ${count(status.totals.published)} particles`;
  const several = Object.keys(status.sources).length > 1;
  const lines = status.alerts.map((alert) =>
    element("p", alertTone(alert), element("b", "", TITLES[alert.name]), several && alert.source ? `${alert.source}: ` : "", alert.message));
  // An unchanged alert must not be read out again.
  if (lines.map((p) => p.textContent).join("") !== byId("alerts").textContent) byId("alerts").replaceChildren(...lines);
}

export function showShips({ status, source, series, plumes, now }) {
  const marker = Object.keys(series.fractions)[0];
  const detail = `${marker} in ${percent(now.fractions[marker] ?? 0)} of particles over ${duration(now.window)}, background ${percent(status.sources[source].background_fraction)}`;
  if (status.alerts.some((alert) => alert.name === "ship_plume" && alert.source === source)) {
    setTile("ship", "ship", "A ship is passing", detail);
  } else {
    const last = plumes.find((plume) => plume.end !== null);
    setTile("ship", "", "No ship", last ? `${detail}. Last plume ${clock(last.start)}.` : detail);
  }
}

export function showAir({ fractions }) {
  const leading = Object.entries(fractions).filter(([name]) => !name.startsWith("[")).sort((a, b) => b[1] - a[1]).slice(0, 8);
  byId("bars").replaceChildren(...leading.flatMap(([name, share]) => {
    const bar = element("span", "bar");
    bar.style.setProperty("--share", `${100 * share}%`);
    bar.style.setProperty("--tone", `var(--${markerTone(name) ?? (name.endsWith("-") ? "neg" : "pos")})`);
    return [element("span", "", name), bar, element("span", "", percent(share))];
  }));
}

export function showAxis(source) {
  const lines = ["pos", "neg"].filter((polarity) => source[polarity].axis).map((polarity) => {
    const { t0, k } = source[polarity].axis;
    return `${polarity}: t0 = ${t0.toPrecision(7)}, k = ${k.toPrecision(8)}`;
  });
  byId("axis").textContent = lines.length ? `Coarse axis now, m/z = ((t − t0) / k)²\n${lines.join("\n")}` : "";
}

export function showLatest(particles, open) {
  byId("latest").replaceChildren(...particles.map((particle) => {
    const chips = particle.markers.slice(0, 5).map((name) => element("span", `chip ${name === "V+" ? "ship" : ""}`, name));
    const cells = [count(particle.n), clock(particle.time), particle.size_nm ? `${count(particle.size_nm)} nm` : "–"];
    const statuses = [particle.pos, particle.neg].map((status) => element("td", STATUS_TONES[status], status ?? "–"));
    const row = element("tr", "", ...cells.map((text) => element("td", "", text)), ...statuses, element("td", "", ...chips));
    row.tabIndex = 0;
    row.onclick = () => open(particle.n);
    row.onkeydown = (event) => event.key === "Enter" && (event.preventDefault(), open(particle.n));
    return row;
  }));
}

export function showHistory(alerts) {
  const items = alerts.map((alert) => element("li", alertTone(alert), element("b", "", `${clock(alert.time)} ${TITLES[alert.name]}`), alert.message));
  byId("history").replaceChildren(...(items.length ? items : [element("li", "", "No alert so far.")]));
}

export function describeParticle(particle) {
  byId("particle-title").textContent = `Particle ${count(particle.n)}`;
  const lines = [`${particle.source}, run ${particle.run}, seq ${particle.seq} · ${new Date(1000 * particle.time).toLocaleString("en-GB")}`];
  for (const polarity of ["pos", "neg"].filter((key) => particle[key])) {
    const { status, reason, confidence, shift_ppm, mz } = particle[polarity];
    const shift = status === "calibrated" ? `, raw axis ${signed(shift_ppm)} ppm off` : ` (${reason})`;
    lines.push(`${polarity}: ${status}${shift}, confidence ${confidence.toFixed(3)}, ${mz.length} peaks`);
  }
  byId("particle-facts").textContent = lines.join("\n");
}
