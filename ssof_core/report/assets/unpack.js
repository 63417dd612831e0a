"use strict";
// Reads a packet of plots; packing.py describes the format.

async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(bytes.subarray(4, at)));
  const arrays = header.arrays.map(({ start, step, length }) => {
    const values = new Float64Array(length);
    for (let n = 0, level = 0; n < length; n++) {
      let code = 0;
      for (let plane = 0; plane < 4; plane++) code |= bytes[at + plane * length + n] << (8 * plane);
      level += (code >>> 1) ^ -(code & 1);
      values[n] = level ? start + (level - 1) * step : NaN;
    }
    at += 4 * length;
    return values;
  });
  for (const trace of header.plots.flatMap((plot) => plot.panels).flatMap((panel) => panel.traces)) {
    for (const name of ["x", "y", "error"]) trace[name] = arrays[trace[name]];
  }
  return header.plots;
}
