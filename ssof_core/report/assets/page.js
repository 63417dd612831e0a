// Makes the figures when they are first needed, and follows clicks on exposures and orders.

async function fill(holder) {
  const packet = holder?.dataset.packet;
  if (!packet) return;
  delete holder.dataset.packet;
  try {
    const titled = holder.closest("#comparisons, #orbit, .order");
    for (const plot of await unpack(packet)) addFigure(holder, plot, titled);
  } catch (error) {
    element(holder, "p", { className: "failed", textContent: `This browser could not draw the figure (${error}).` });
  }
}

// A point's note is the name of its file or of its order.
function follow(note) {
  const row = exposureRows.findIndex((each) => each.dataset.file === note);
  if (row >= 0) return showExposure(row);
  const order = [...document.querySelectorAll(".order")].find((each) => each.dataset.name === note);
  if (!order) return;
  order.open = true;
  order.scrollIntoView();
}

function openLinkedOrder() {
  const order = document.getElementById(location.hash.slice(1));
  if (order?.matches(".order")) order.open = true;
}

for (const order of document.querySelectorAll(".order")) order.ontoggle = () => fill(order.querySelector(".plots"));
document.querySelectorAll("section > .plots, .order[open] > .plots").forEach(fill);
exposureRows.forEach((row, n) => (row.querySelector("button").onclick = () => showExposure(n)));
window.addEventListener("hashchange", openLinkedOrder);
openLinkedOrder();
