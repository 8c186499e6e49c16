// Stepping through the chosen particles.

import { showParticle } from "../charts/particle.js";
import { byId } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { askHistory, choose, filterOf, view } from "./state.js";

let total = 0;

function goTo(index) {
  const held = Math.max(Math.min(Math.round(index), total - 1), 0);
  if (Number.isFinite(held)) choose({ index: held }, { step: false });
}

export async function showParticles(summary, isCurrent) {
  const { particles, index, particle } = await askHistory("particle", { ...filterOf(summary), index: view.index });
  if (!isCurrent()) return;
  total = particles;
  byId("particle-title").textContent = particle
    ? `Particle ${count(index + 1)} of ${count(total)}`
    : "No particle fits.";
  byId("index").value = particle ? index + 1 : "";
  byId("previous").disabled = index <= 0;
  byId("next").disabled = index >= total - 1;
  byId("random").disabled = total < 2;
  for (const part of document.querySelectorAll(".needs-particle")) part.hidden = !particle;
  if (particle) await showParticle(particle);
}

byId("previous").onclick = () => goTo(Math.min(view.index, total - 1) - 1);
byId("next").onclick = () => goTo(view.index + 1);
byId("random").onclick = () => goTo(Math.floor(Math.random() * total));
byId("index").onchange = (event) => goTo(event.target.valueAsNumber - 1);
addEventListener("keydown", (event) => {
  if (view.page !== "particles" || event.altKey || event.metaKey || event.target.matches("input, select")) return;
  if (event.key === "ArrowLeft") byId("previous").click();
  if (event.key === "ArrowRight") byId("next").click();
});
