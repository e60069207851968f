// A spectrum to zoom and read off. products/viewer.py writes its data.
addEventListener("DOMContentLoaded", () => {
  const box = document.getElementById("viewer");
  if (!window.Plotly) return;
  const MOST = 3000; // points in sight; more are thinned
  const MARGIN = { l: 70, r: 15, t: 50, b: 50 };
  const [LETTER, ROWS] = [8, [0, 15, 30]]; // pixels: a letter's width, and the heights of the rows of labels
  const view = JSON.parse(document.getElementById("viewer-data").textContent);
  const [plot, places, sizes, units, axes] = [".plot", ".place", ".size", ".unit", ".axis"].map((own) => box.querySelector(own));
  box.querySelector(".absent").remove();
  box.querySelector(".controls").hidden = plot.hidden = false;

  const unpacked = new Map();
  const floats = (text) => {
    if (!unpacked.has(text)) {
      const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
      unpacked.set(text, new Float32Array(bytes.buffer));
    }
    return unpacked.get(text);
  };
  // Plotly reads tags in its labels.
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const digits = (step) => Math.min(12, Math.max(0, 1 - Math.floor(Math.log10(step))));

  const stops = view.bands.flatMap((band, number) => {
    const ends = band.view.map((end) => end.toFixed(digits((band.view[1] - band.view[0]) / 10)));
    const strength = Math.max(0, ...band.lines.map((line) => line.strength));
    return [
      { band, label: `Band ${number + 1}: ${ends.join("–")} GHz`, view: band.view, size: band.size, strength, axis: band.axis },
      ...band.lines.map((line) => ({ ...line, band, label: `\u2003Line ${line.label}`, strength: -1 })),
    ];
  });
  places.append(...stops.map((stop, i) => new Option(stop.label, i)));
  places.append(Object.assign(new Option("Zoomed by hand", "hand"), { hidden: true }));
  const strongest = stops.reduce((best, stop, i) => (stop.strength > stops[best].strength ? i : best), 0);
  units.append(...Object.keys(view.bands[0].levels[0].units).map((unit) => new Option(unit)));
  units.disabled = units.length < 2;
  let stop, band, velocity, range, heights; // the range is in GHz, whatever the axis shows

  // Velocity over c from frequency over that at rest, and back.
  const C = 299792.458;
  const DOPPLER = {
    radio: [(ratio) => 1 - ratio, (beta) => 1 - beta],
    optical: [(ratio) => 1 / ratio - 1, (beta) => 1 / (1 + beta)],
    relativistic: [(ratio) => (1 - ratio ** 2) / (1 + ratio ** 2), (beta) => Math.sqrt((1 - beta) / (1 + beta))],
  };
  const inGhz = () => axes.value === "GHz";
  const toAxis = (ghz) => (inGhz() ? ghz : C * DOPPLER[velocity.convention][0](ghz / velocity.zero_ghz));
  const toGhz = (at) => (inGhz() ? at : velocity.zero_ghz * DOPPLER[velocity.convention][1](at / C));
  const rising = (ends) => ends.sort((a, b) => a - b);

  // The points in sight. Of too many, each run keeps its lowest and highest, so no spike is lost.
  function inSight(offset, values) {
    let first = offset.findIndex((own) => band.origin + own >= range[0]);
    let last = offset.findLastIndex((own) => band.origin + own <= range[1]);
    first = Math.max(0, (first < 0 ? offset.length : first) - 1);
    last = Math.min(offset.length - 1, last + 1);
    const run = last - first < MOST ? 1 : Math.ceil((2 * (last - first)) / MOST);
    const kept = [];
    for (let start = first; start <= last; start += run) {
      let [low, high, gap] = [-1, -1, -1];
      for (let i = start; i < Math.min(start + run, last + 1); i++) {
        if (isNaN(values[i])) gap = i;
        else {
          if (low < 0 || values[i] < values[low]) low = i;
          if (high < 0 || values[i] > values[high]) high = i;
        }
      }
      kept.push(...[...new Set([low, high, gap])].filter((i) => i >= 0).sort((a, b) => a - b));
    }
    return kept;
  }

  // The strongest lines first, each in the lowest row that has room. Zooming in shows any others.
  function labels() {
    const [low, high] = rising(range.map(toAxis));
    const perPixel = (high - low) / (plot.clientWidth - MARGIN.l - MARGIN.r);
    const placed = [];
    for (const { window: ends, label } of [...band.lines].sort((a, b) => b.strength - a.strength)) {
      const [x, half] = [toAxis((ends[0] + ends[1]) / 2), (perPixel * LETTER * (label.length + 1)) / 2];
      const row = ROWS.find((own) => !placed.some((other) => other.row === own && Math.abs(other.x - x) < other.half + half));
      if (row !== undefined && low <= x && x <= high) placed.push({ x, half, row, label });
    }
    return placed.map(({ x, row, label }) => ({ x, y: 1, yref: "paper", yanchor: "bottom", yshift: row, text: plain(label), showarrow: false }));
  }

  function draw() {
    const level = band.levels[sizes.selectedIndex];
    const offset = floats(level.offset);
    const [values, errors] = level.units[units.value].map(floats);
    const milli = !values.some((value) => Math.abs(value) >= 1);
    const base = units.value === "Jy" ? "Jy" : "K";
    const [factor, unit] = milli ? [1e3, `m${base}`] : [1, base];
    const kept = inSight(offset, values);
    const x = kept.map((i) => band.origin + offset[i]);
    const [y, error] = [values, errors].map((own) => kept.map((i) => (isNaN(own[i]) ? null : own[i] * factor)));
    const form = `.${digits(Math.min(...error.filter((own) => own > 0), 1e3))}f`;
    const step = (band.view[1] - band.view[0]) / offset.length;
    // A filled band cannot break, so it closes at both ends of a gap.
    const outline = x.flatMap((at, i) => (y[i] === null ? [[(x[i - 1] ?? at) + step, 0], [(x[i + 1] ?? at) - step, 0]] : [[at, error[i]]]));
    const decimals = digits(Math.abs(toAxis(range[0] + step) - toAxis(range[0])));
    const bound = { x: outline.map(([at]) => toAxis(at)), mode: "lines", line: { width: 0, shape: "hvh" }, hoverinfo: "skip" };
    const traces = [
      { ...bound, y: outline.map(([, own]) => -own) },
      { ...bound, y: outline.map(([, own]) => own), fill: "tonexty", fillcolor: "rgba(27,127,92,.2)" },
      {
        x: x.map(toAxis), y, customdata: error, mode: "lines", line: { color: "#1b7f5c", width: 1.2, shape: "hvh" },
        hovertemplate: `%{y:${form}} ± ${level.rough ? "about " : ""}%{customdata:${form}} ${unit}<br>%{x:.${decimals}f} ${inGhz() ? `GHz, ${view.frame}` : "km/s"}<extra></extra>`,
      },
    ];
    const quantity = { K: plain(view.scale).replace("_A", "<sub>A</sub>"), T_mb: "T<sub>mb</sub>", Jy: "Flux density" }[units.value];
    const title = inGhz() ? `Frequency, ${view.frame} (GHz)` : plain(velocity.label);
    const axis = { showline: true, mirror: true, linecolor: "#999", ticks: "inside", showgrid: false, exponentformat: "none" };
    const layout = {
      height: 400, margin: MARGIN, showlegend: false, hovermode: "x",
      xaxis: { ...axis, title: { text: title }, range: rising(range.map(toAxis)), zeroline: false, hoverformat: `.${decimals}f` },
      yaxis: { ...axis, title: { text: `${quantity} (${unit})` }, ...(heights ? { range: [...heights] } : { autorange: true }) },
      shapes: band.lines.map(({ window: [x0, x1] }) => (
        { type: "rect", x0: toAxis(x0), x1: toAxis(x1), y0: 0, y1: 1, yref: "paper", layer: "below", fillcolor: "#fdf3d8", line: { width: 1, color: "#f0dca4" } })),
      annotations: labels(),
    };
    const config = {
      responsive: true, displaylogo: false, displayModeBar: true, doubleClick: false, showTips: false, typesetMath: false,
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d"]],
    };
    const shown = Object.fromEntries(Object.entries({ places, sizes, units, axes }).map(([key, own]) => [key, own.value]));
    remember("viewer", { ...shown, stop, range, heights });
    return Plotly.react(plot, traces, layout, config);
  }

  // A band or a line gives the axis its zero of velocity.
  function turnTo(index) {
    [stop, band, velocity] = [index, stops[index].band, stops[index].axis];
  }

  function go(index, size = stops[index].size) {
    turnTo(index);
    [places.value, range, heights] = [index, stops[index].view, null];
    sizes.replaceChildren(...band.levels.map((level) => new Option(level.note, level.size)));
    sizes.value = size;
  }

  // Velocities are of a line in sight: the one that they were of, or else the nearest to the middle.
  function zoomTo(ends) {
    [places.value, range] = ["hand", ends];
    const middle = (own) => (own[0] + own[1]) / 2;
    const away = (own) => Math.abs(middle(own.window) - middle(range));
    const seen = stops.filter((own) => own.band === band && own.window && away(own) < (range[1] - range[0]) / 2);
    if (seen.length && !seen.some((own) => own.axis.zero_ghz === velocity.zero_ghz)) turnTo(stops.indexOf(seen.sort((a, b) => away(a) - away(b))[0]));
  }

  function whole() {
    go(stops.findIndex((own) => own.band === band), sizes.value);
    draw();
  }

  function restore(last) {
    const offers = (control, value) => [...control.options].some((own) => own.value === value);
    go(stops[last?.stop] ? last.stop : strongest);
    if (!stops[last?.stop]) return;
    for (const [key, control] of Object.entries({ places, sizes, units, axes })) if (offers(control, last[key])) control.value = last[key];
    if (places.value === "hand") range = last.range;
    heights = last.heights;
  }

  places.onchange = () => {
    go(+places.value);
    draw();
  };
  axes.onchange = draw;
  sizes.onchange = units.onchange = () => {
    heights = null;
    draw();
  };
  box.querySelector(".whole").onclick = whole;
  restore(chosen.viewer);
  draw().then(() => {
    plot.on("plotly_doubleclick", whole);
    plot.on("plotly_relayout", (change) => {
      const changed = (axis) => Object.keys(change).some((key) => key.startsWith(`${axis}.range`));
      if (changed("yaxis")) heights = [...plot.layout.yaxis.range];
      if (changed("xaxis")) zoomTo(rising(plot.layout.xaxis.range.map(toGhz)));
      if (changed("xaxis") || changed("yaxis")) draw();
    });
  });
});
