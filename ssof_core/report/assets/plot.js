// Draws one plot on a canvas. spec.py describes a plot.

const LEFT = 78, RIGHT = 14, BOTTOM = 42, PANEL_HEIGHT = 140, HEADING = 22, GAP = 9;
const INK = "#222", FAINT = "#8a8a8a";

// Returns the scale of x and the points that were drawn, for the pointer.
function drawPlot(canvas, plot, range) {
  const width = canvas.clientWidth, ratio = window.devicePixelRatio || 1;
  let bottom = 0;
  const boxes = plot.panels.map((panel) => {
    const top = bottom + (panel.title || panel.traces.some((trace) => trace.label) ? HEADING : GAP);
    bottom = top + Math.round(PANEL_HEIGHT * panel.height);
    return { top, bottom, left: LEFT, right: width - RIGHT };
  });
  canvas.style.height = `${bottom + BOTTOM}px`;
  canvas.width = width * ratio;
  canvas.height = (bottom + BOTTOM) * ratio;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";

  const perPixel = (range[1] - range[0]) / (width - LEFT - RIGHT);
  const toX = (x) => LEFT + (x - range[0]) / perPixel;
  const xTicks = plot.categories.length
    ? plot.categories.map((name, n) => [n, name]).filter(([n]) => n >= range[0] && n <= range[1])
    : ticks(range, Math.max(width / 90, 3), plot.log);
  const points = plot.panels.flatMap((panel, n) => drawPanel(pen, plot, panel, boxes[n], range, toX, xTicks));
  for (const [x, label] of xTicks) write(pen, label, toX(x), bottom + 12, "center");
  write(pen, plot.label, (LEFT + width - RIGHT) / 2, bottom + 31, "center");
  return { points, fromX: (pixel) => range[0] + (pixel - LEFT) * perPixel };
}

function drawPanel(pen, plot, panel, box, range, toX, xTicks) {
  const [low, high] = yRange(panel, range), height = box.bottom - box.top, points = [];
  const toY = (y) => box.bottom - ((y - low) / (high - low)) * height;
  for (const [x] of xTicks) stroke(pen, "#eee", toX(x), box.top, toX(x), box.bottom);
  for (const [y, label] of ticks([low, high], Math.max(height / 24, 4), panel.log)) {
    stroke(pen, "#eee", box.left, toY(y), box.right, toY(y));
    write(pen, label, box.left - 5, toY(y), "right");
  }
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.right - box.left, height);
  pen.clip();
  for (const rule of panel.rules) drawRule(pen, rule, box, plot.log ? (x) => toX(Math.log10(x)) : toX, toY);
  for (const trace of panel.traces) {
    pen.strokeStyle = pen.fillStyle = trace.colour;
    if (trace.kind === "line" || trace.kind === "band") drawCurve(pen, trace, toX, toY);
    else points.push(...drawPoints(pen, trace, panel, toX, toY));
  }
  pen.restore();
  pen.strokeStyle = FAINT;
  pen.strokeRect(box.left + 0.5, box.top + 0.5, box.right - box.left, height);
  drawLabels(pen, panel, box);
  return points;
}

function drawRule(pen, { axis, value, label }, box, toX, toY) {
  pen.setLineDash([4, 4]);
  if (axis === "x") {
    stroke(pen, FAINT, toX(value), box.top, toX(value), box.bottom);
    write(pen, label, toX(value) + 4, box.top + 10, "left", FAINT);
  } else {
    stroke(pen, FAINT, box.left, toY(value), box.right, toY(value));
    write(pen, label, box.right - 4, toY(value) + (toY(value) < box.top + 14 ? 8 : -7), "right", FAINT);
  }
  pen.setLineDash([]);
}

function drawCurve(pen, { kind, x, y }, toX, toY) {
  pen.beginPath();
  pen.lineJoin = "bevel";
  for (let n = 0; n < x.length; n++) {
    const first = n;
    for (; n < x.length && !Number.isNaN(x[n] + y[n]); n++) pen[n > first ? "lineTo" : "moveTo"](toX(x[n]), toY(y[n]));
    if (kind === "band") for (let back = n - 1; back >= first; back--) pen.lineTo(toX(x[back]), toY(-y[back]));
  }
  pen[kind === "band" ? "fill" : "stroke"]();
}

function drawPoints(pen, { kind, x, y, error, notes, colour }, panel, toX, toY) {
  const points = [], radius = x.length > 300 ? 1.8 : kind === "rings" ? 3.6 : 2.8;
  for (let n = 0; n < x.length; n++) {
    if (Number.isNaN(x[n] + y[n])) continue;
    const point = { x: toX(x[n]), y: toY(y[n]), value: panel.log ? 10 ** y[n] : y[n], error: error?.[n], note: notes[n] };
    if (point.error) stroke(pen, `${colour}90`, point.x, toY(y[n] - point.error), point.x, toY(y[n] + point.error));
    marker(pen, kind, colour, point.x, point.y, radius);
    if (point.note || point.error) points.push(point);
  }
  return points;
}

function drawLabels(pen, panel, box) {
  write(pen, panel.title, box.left, box.top - 9, "left");
  let right = box.right;
  for (const { kind, colour, label } of panel.traces.filter((trace) => trace.label).reverse()) {
    write(pen, label, right, box.top - 9, "right");
    right -= pen.measureText(label).width + 11;
    marker(pen, kind, colour, right, box.top - 9, 3.5);
    right -= 20;
  }
  pen.save();
  pen.translate(12, (box.top + box.bottom) / 2);
  pen.rotate(-Math.PI / 2);
  write(pen, panel.label, 0, 0, "center");
  pen.restore();
}

function marker(pen, kind, colour, x, y, radius) {
  pen.strokeStyle = pen.fillStyle = colour;
  pen.beginPath();
  if (kind === "line") pen.rect(x - 7, y - 1, 14, 2);
  else if (kind === "band") pen.rect(x - 7, y - 4, 14, 8);
  else pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen[kind === "rings" ? "stroke" : "fill"]();
}

function stroke(pen, colour, x0, y0, x1, y1) {
  pen.strokeStyle = colour;
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

function write(pen, text, x, y, align, colour = INK) {
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}
