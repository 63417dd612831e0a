// All that is known of one exposure. exposures.py describes the packet.

const exposureRows = [...document.querySelectorAll("#velocities tr[data-file]")];
let exposureTables;

async function showExposure(index) {
  const holder = document.getElementById("exposure"), row = exposureRows[index];
  const [tables] = await (exposureTables ??= unpack(holder.dataset.packet));
  const [file, bjd, rv, error, airmass, snr, said] = [...row.cells];
  holder.replaceChildren();
  holder.hidden = false;
  element(holder, "h3", { textContent: file.textContent.trim() });
  const [date, value, spread, air, signal] = [bjd, rv, error, airmass, snr].map((cell) => cell.textContent.trim());
  element(holder, "p", { textContent: `BJD ${date}: ${value} ± ${spread} m/s, at airmass ${air} and S/N ${signal}.` });
  if (!said.children.length) element(holder, "p", { textContent: "No check or reader remarked on it." });
  else {
    const list = element(holder, "ul", { className: "warnings" });
    for (const remark of said.children) element(list, "li", { textContent: remark.textContent });
  }
  const [orders, series] = tables.panels.map((panel) => valuesAt(panel, index));
  if (orders.length) addFigure(holder, ordersPlot(tables, orders), false);
  else element(holder, "p", { className: "note", textContent: "This page has no velocities by order for it; see order_rv.csv." });
  if (series.length) seriesTable(holder, series);
  holder.scrollIntoView({ block: "nearest" });
}

function valuesAt(panel, index) {
  return panel.traces.flatMap((trace) => {
    const n = trace.x.findIndex((x) => Math.round(x) === index);
    return n < 0 || Number.isNaN(trace.y[n]) ? [] : [{ trace, value: trace.y[n], error: trace.error?.[n] }];
  });
}

function ordersPlot(tables, orders) {
  const traces = [["points", "Used", "#0072b2"], ["rings", "Left out", FAINT]].flatMap(([kind, label, colour]) => {
    const own = orders.filter(({ trace }) => trace.kind === kind), numbers = (of) => Float64Array.from(own, of);
    const x = numbers(({ trace }) => Number(trace.notes[0])), notes = own.map(({ trace }) => `Order ${trace.label}`);
    return own.length ? [{ kind, label, colour, notes, x, y: numbers((each) => each.value), error: numbers((each) => each.error) }] : [];
  });
  const caption = "One order far from the rest points to that order, and a slope to the atmosphere or the guiding. Click an order to open it.";
  return { ...tables, title: "Its velocity in each order", caption, panels: [{ ...tables.panels[0], traces }] };
}

function seriesTable(holder, series) {
  const table = element(element(holder, "div", { className: "scroll" }), "table"), head = element(table, "tr");
  for (const textContent of ["Term or indicator", "Value", "Unit", "Percentile among the exposures"]) element(head, "th", { textContent });
  for (const { trace, value, error } of series) {
    const known = trace.y.filter((each) => !Number.isNaN(each)), row = element(table, "tr");
    const percentile = (100 * (known.filter((each) => each < value).length + 0.5)) / known.length;
    element(row, "td", { className: "text", textContent: trace.label });
    for (const textContent of [error > 0 ? withError(value, error) : value.toPrecision(4), trace.notes[0], percentile.toFixed(0)]) element(row, "td", { textContent });
  }
}
