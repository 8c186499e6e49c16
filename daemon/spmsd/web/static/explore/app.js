// The history pages: draws the view that the address holds, and again whenever it changes.

import { byId } from "../shared/dom.js";
import { useUtc } from "../shared/time.js";
import { showClasses } from "./classes.js";
import { showFields, showProblem, showSummary } from "./controls.js";
import { showOverview } from "./overview.js";
import { showParticles } from "./particles.js";
import { askHistory, choose, view, whenChanged } from "./state.js";
import { showTimeline } from "./timeline.js";

const PAGES = new Map([
  ["overview", showOverview],
  ["particles", showParticles],
  ["classes", showClasses],
]);
const FIRST_LOOK_S = 86_400;
const MANY_PARTICLES = 500_000;
let turn = 0;

function showPage(page) {
  for (const tab of byId("tabs").children) {
    tab.ariaPressed = tab.value === page;
    byId(tab.value).hidden = tab.value !== page;
  }
  byId("timeline").hidden = byId("tabs").hidden = page === null;
}

// Each is tried alone, so that a mistake is shown at its own field.
async function checkSelections() {
  const doubts = [];
  for (const field of ["where", "versus"].filter((key) => view[key])) {
    const checked = await askHistory("check", { where: view[field] });
    if (checked.mistake) return { mistake: checked.mistake, field, doubts: [] };
    doubts.push(...checked.doubts);
  }
  return { doubts };
}

async function draw(isCurrent) {
  const [summary, { mistake, field, doubts }] = await Promise.all([askHistory("summary"), checkSelections()]);
  if (!isCurrent()) return;
  showSummary(summary);
  const problem = summary.start === null ? "No particle is stored yet. Press Show to look again." : mistake;
  showProblem(problem ?? "", field);
  byId("doubts").textContent = doubts.join(" ");
  const page = PAGES.has(view.page) ? view.page : "overview";
  showPage(problem ? null : page);
  if (!problem) await Promise.all([showTimeline(summary, isCurrent), PAGES.get(page)(summary, isCurrent)]);
}

async function refresh() {
  const ownTurn = ++turn;
  const isCurrent = () => ownTurn === turn;
  document.body.ariaBusy = true;
  useUtc(view.utc);
  showFields();
  try {
    await draw(isCurrent);
  } catch (error) {
    if (!isCurrent()) return;
    // What was drawn before is of other particles, and must not pass for these.
    showPage(null);
    showProblem(
      error.message === "Failed to fetch" ? "spmsd does not answer. Press Show to try again." : error.message,
    );
  }
  if (isCurrent()) document.body.ariaBusy = false;
}

// A long history is slow to draw, so its pages open on the last day.
async function firstRange() {
  const { particles, start, end } = await askHistory("summary").catch(() => ({}));
  const isOpen = view.start === null && view.end === null;
  return particles > MANY_PARTICLES && isOpen && end - start > 1.5 * FIRST_LOOK_S
    ? { start: Math.floor(end - FIRST_LOOK_S) }
    : {};
}

for (const tab of byId("tabs").children) tab.onclick = () => choose({ page: tab.value });
document.body.ariaBusy = true;
showPage(null);
whenChanged(refresh);
choose(await firstRange(), { step: false });
