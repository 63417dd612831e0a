// Ranges and ticks. A logarithmic axis works on the logarithms, and only its labels show the values.

function padded([low, high], share) {
  if (!(low <= high)) return [0, 1];
  const margin = low < high ? share * (high - low) : Math.abs(low) / 10 || 1;
  return [low - margin, high + margin];
}

function xRange(plot) {
  if (plot.categories.length) return [-0.5, plot.categories.length - 0.5];
  const traces = plot.panels.flatMap((panel) => panel.traces);
  let low = Infinity, high = -Infinity;
  for (const x of traces.flatMap((trace) => Array.from(trace.x))) {
    if (x < low) low = x;
    if (x > high) high = x;
  }
  return padded([low, high], traces.some((trace) => trace.kind === "line") ? 0.005 : 0.03);
}

function yRange(panel, [left, right]) {
  if (panel.limits) return panel.limits;
  let low = Infinity, high = -Infinity;
  for (const { x, y, error } of panel.traces) {
    // One huge error bar may run off the panel rather than flatten the rest.
    const errors = error ? error.filter(Number.isFinite).sort() : [];
    const longest = 3 * (errors[errors.length >> 1] ?? 0);
    for (let n = 0; n < x.length; n++) {
      if (!(x[n] >= left && x[n] <= right) || Number.isNaN(y[n])) continue;
      const reach = Math.min(error?.[n] || 0, longest);
      low = Math.min(low, y[n] - reach);
      high = Math.max(high, y[n] + reach);
    }
  }
  return padded([low, high], 0.08);
}

function tickLabel(value) {
  const rounded = Number(value.toPrecision(11)), size = Math.abs(rounded);
  return (size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential() : String(rounded)).replace("-", "−");
}

function linearTicks(low, high, most) {
  const least = (high - low) / most, decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return values.length < 2 && most < 20 ? linearTicks(low, high, most + 1) : values;
}

function ticks([low, high], most, log) {
  if (!log) return linearTicks(low, high, most).map((value) => [value, tickLabel(value)]);
  const span = high - low;
  let values = linearTicks(10 ** low, 10 ** high, most);
  if (span > 0.8) {
    const factors = 3 * span <= most ? [1, 2, 5] : 2 * span <= most ? [1, 3] : [1];
    values = [];
    for (let power = Math.floor(low); power <= high; power += Math.ceil(span / most)) {
      values.push(...factors.map((factor) => factor * 10 ** power));
    }
  }
  return values.map((value) => [Math.log10(value), tickLabel(value)]).filter(([at]) => at >= low && at <= high);
}
