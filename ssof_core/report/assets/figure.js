// One figure, which follows the pointer. Text only ever goes in as text.

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function withError(value, error) {
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 20);
  return `${value.toFixed(decimals)} ± ${error.toFixed(decimals)}`;
}

function addFigure(holder, plot, titled) {
  if (titled) element(holder, "h4", { textContent: plot.title });
  const figure = element(holder, "figure"), canvas = element(figure, "canvas", { role: "img", ariaLabel: plot.title });
  const selection = element(figure, "div", { className: "selection", hidden: true });
  const tip = element(figure, "div", { className: "tip", hidden: true });
  element(figure, "figcaption", { textContent: plot.caption });
  const whole = xRange(plot);
  let range = whole, drawn, drawnWidth, dragStart = null;

  function show(wanted) {
    range = wanted;
    drawnWidth = canvas.clientWidth;
    drawn = drawPlot(canvas, plot, range);
  }

  function nearest({ offsetX, offsetY }) {
    const distance = (point) => Math.hypot(point.x - offsetX, point.y - offsetY);
    return drawn.points.filter((point) => distance(point) < 9).sort((a, b) => distance(a) - distance(b))[0];
  }

  function showTip(event) {
    const near = nearest(event);
    tip.hidden = !near;
    if (!near) return;
    const value = near.error ? withError(near.value, near.error) : Number(near.value.toPrecision(4));
    tip.textContent = near.note ? `${near.note}\n${value}` : value;
    tip.style.left = `${Math.max(Math.min(near.x + 8, drawnWidth - tip.offsetWidth), 0)}px`;
    tip.style.top = `${near.y + 10}px`;
  }

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    dragStart = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (dragStart === null) return showTip(event);
    const left = Math.min(dragStart, event.offsetX), width = Math.abs(event.offsetX - dragStart);
    Object.assign(selection.style, { top: 0, left: `${left}px`, width: `${width}px`, height: canvas.style.height });
    selection.hidden = false;
  };
  canvas.onpointerup = (event) => {
    if (dragStart === null) return;
    if (Math.abs(event.offsetX - dragStart) < 6) return follow(nearest(event)?.note);
    const [low, high] = [dragStart, event.offsetX].map(drawn.fromX).sort((a, b) => a - b);
    if (high - low > 1e-6 * (whole[1] - whole[0])) show([low, high]);
  };
  canvas.onlostpointercapture = () => {
    dragStart = null;
    selection.hidden = true;
  };
  canvas.onpointerleave = () => (tip.hidden = true);
  canvas.ondblclick = () => show(whole);
  show(whole);
  new ResizeObserver(() => canvas.clientWidth && canvas.clientWidth !== drawnWidth && show(range)).observe(figure);
}
