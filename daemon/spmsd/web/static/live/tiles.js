// The three tiles and the alerts: what an operator reads first.

import { typeColour } from "../shared/colours.js";
import { byId, element } from "../shared/dom.js";
import { count, duration, percent } from "../shared/format.js";
import { clock, dateAndTime } from "../shared/time.js";

const MOST_BARS = 8;
const CLOCK_TOLERANCE_S = 60;

export function alertTone({ name, state, is_plume: isPlume }) {
  if (state === "resolved") return "good";
  if (isPlume) return "ship";
  return name === "mass_drift" ? "warn" : "bad";
}

export function setTile(id, tone, headline, detail) {
  const tile = byId(id);
  tile.className = `card tile ${tone}`;
  tile.querySelector("strong").textContent = headline;
  tile.querySelector("p").textContent = detail;
}

function lastParticleText({ last_particle_time: time, last_particle_age_s: age }) {
  const when = `Last particle ${dateAndTime(time)}`;
  return age < -CLOCK_TOLERANCE_S
    ? `${when}, ${duration(-age)} ahead of spmsd's clock`
    : `${when}, ${duration(Math.max(age, 0))} old`;
}

function healthDetail({ status, now, source }) {
  const own = status.sources[source];
  const parts = [
    `${status.particles_per_s.toFixed(1)} particles/s`,
    now?.particles && `${percent(now.calibrated / now.particles)} calibrated`,
    now?.misses && `hit rate ${percent(now.hit_rate)}`,
    `${count(status.totals.lost - status.totals.recovered)} lost`,
  ];
  const lines = [parts.filter(Boolean).join(" · "), own?.last_particle_time && lastParticleText(own)];
  return lines.filter(Boolean).join("\n");
}

export function showHealth(overview) {
  const { status, alerts, now } = overview;
  const faults = alerts.filter((alert) => !alert.is_plume);
  const titles = [...new Set(faults.map(({ title }) => title))];
  if (faults.length) setTile("health", alertTone(faults[0]), titles.join(", "), healthDetail(overview));
  else if (status.unhealthy_cause) setTile("health", "bad", "The daemon is unwell", status.unhealthy_cause);
  else if (!status.ready) setTile("health", "warn", "Warming up", status.unready_cause ?? "");
  else if (!now)
    setTile("health", "", "Waiting for particles", `Listening to ${Object.keys(status.inputs).join(", ")}`);
  else setTile("health", "good", "Healthy", healthDetail(overview));
  byId("note").hidden = !status.note;
  byId("note").textContent = status.note;
  byId("summary").textContent = `${status.instrument} · ${count(status.totals.published)} particles`;
}

export function showAlerts({ status, alerts }) {
  const hasSeveralSources = Object.keys(status.sources).length > 1;
  const lines = alerts.map((alert) => {
    const source = hasSeveralSources && alert.source ? `${alert.source}: ` : "";
    return element("p", `notice ${alertTone(alert)}`, element("b", "", alert.title), source, alert.message);
  });
  const unsent = (status.notify ?? [])
    .filter(({ fault }) => fault)
    .map(({ address, fault }) => `Alerts do not reach ${address}: ${fault}`);
  lines.push(...[...status.cautions, ...unsent].map((text) => element("p", "notice warn", text)));
  // An unchanged alert must not be read out again.
  const text = lines.map((line) => line.textContent).join("");
  if (text !== byId("alerts").textContent) byId("alerts").replaceChildren(...lines);
}

export function showShips({ alerts, source, plumes, ships, now }) {
  const share = `${ships.subject} in ${percent(ships.share)} of particles over ${duration(now.window)}`;
  const detail = `${share}, background ${percent(ships.background)}`;
  const last = plumes.find(({ name, end }) => name === "ship_plume" && end !== null);
  if (alerts.some((alert) => alert.name === "ship_plume" && alert.source === source)) {
    setTile("ship", "ship", "A ship is passing", detail);
  } else if (ships.share === null) {
    setTile("ship", "warn", "Not watched", `${ships.subject} is not among the types or markers.`);
  } else if (!now.calibrated) {
    setTile("ship", "", "Unknown", `No particle was calibrated over ${duration(now.window)}.`);
  } else {
    setTile("ship", "", "No ship", last ? `${detail}\nLast plume ${clock(last.start)}` : detail);
  }
}

export function showAir({ window, type_fractions: fractions }) {
  const leading = Object.entries(fractions)
    .filter(([, share]) => share > 0)
    .sort((one, other) => other[1] - one[1])
    .slice(0, MOST_BARS);
  const cells = leading.flatMap(([name, share]) => {
    const bar = element("span", "bar");
    bar.style.setProperty("--share", `${100 * share}%`);
    bar.style.setProperty("--tone", typeColour(name));
    return [element("span", "", name), bar, element("span", "", percent(share))];
  });
  byId("air-window").textContent = duration(window);
  byId("bars").replaceChildren(...cells);
}
