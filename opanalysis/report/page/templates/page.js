// Draws the charts and looks up answers. Every number and sentence was worked out in Python.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const root = document.documentElement;
  const data = JSON.parse(byId("data").textContent);
  const DASHES = ["solid", "dash", "dot", "dashdot"];
  const SYMBOLS = ["circle", "diamond", "square"];
  const PRINT_WIDTH = 680;

  const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();
  const faint = (hex, alpha) => `rgba(${[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))},${alpha})`;
  // Plotly reads tags in its labels.
  const plain = (text) => text.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
  const stroke = (at) => ({ color: colour(`series-${at}`), width: 2.25, dash: DASHES[at] });

  function axis(title, more) {
    const line = colour("line");
    const text = { text: title, standoff: 8 };
    return { title: text, gridcolor: line, linecolor: line, zeroline: false, automargin: true, fixedrange: true, ...more };
  }

  function plot(id, traces, layout) {
    const element = byId(id);
    const common = {
      width: root.classList.contains("printing") ? PRINT_WIDTH : element.clientWidth,
      height: element.clientHeight,
      margin: { l: 58, r: 10, t: 8, b: 28 },
      font: { family: getComputedStyle(element).fontFamily, size: 12, color: colour("muted") },
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      dragmode: false,
    };
    Plotly.react(element, traces, { ...common, ...layout }, { displayModeBar: false });
  }

  // A band with no upper end reaches `ceiling`. Where the model vouches for nothing, the line is drawn thin.
  function curveTraces(curve, at, ceiling, hover, openEnded = false) {
    const line = stroke(at);
    const high = curve.high.map((value) => value ?? ceiling);
    const open = curve.high.indexOf(null);
    const edge = { x: [...curve.x], y: high };
    if (openEnded && open > 0) {
      edge.x.splice(open, 0, curve.x[open - 1]);
      edge.y.splice(open, 0, ceiling);
    }
    const band = {
      x: [...curve.x, ...edge.x.reverse()],
      y: [...curve.low, ...edge.y.reverse()],
      mode: "none",
      fill: "toself",
      fillcolor: faint(line.color, openEnded ? 0.06 : 0.16),
      hoverinfo: "skip",
    };
    const split = openEnded && open > 0 ? open : curve.x.length;
    const part = (from, to, more) => ({ x: curve.x.slice(from, to), y: curve.value.slice(from, to), mode: "lines", ...more });
    return [
      band,
      part(0, split, { line, hovertemplate: `predicted ${hover}` }),
      part(split - 1, undefined, { line: { ...line, width: 1.5, dash: "dot" }, hoverinfo: "skip" }),
    ];
  }

  function pointTrace(points, at, hover, opacity = 0.55) {
    const marker = { color: colour(`series-${at}`), symbol: SYMBOLS[at], size: 6, opacity };
    return { ...points, mode: "markers", marker, hovertemplate: `measured ${hover}` };
  }

  function drawLoad() {
    const chart = data.load;
    const system = chart.systems[byId("servers").value];
    const mark = system.marks[byId("load").value];
    const right = 1.1 * Math.max(system.capacity ?? system.marks.at(-1).x / 1.1, mark.x ?? 0, chart.end ?? 0);
    const height = (value) => (chart.logarithmic ? Math.log10(value) : value);
    const traces = chart.statistics.flatMap((name, at) => {
      const hover = `${name}: %{y:,.3~r} ${chart.y}<br>at %{x:,.3~r} ${chart.x}<extra></extra>`;
      const curve = system.curves[name];
      const lines = curve ? curveTraces(curve, at, 3 * chart.range[1], hover, !system.bounded) : [];
      return [...lines, pointTrace(chart.points[name], at, hover, system.today ? 0.55 : 0.2)];
    });
    const ring = { size: 11, color: colour("card"), line: { color: colour("ink"), width: 2 } };
    traces.push({ x: mark.y.map(() => mark.x), y: mark.y, mode: "markers", marker: ring, hoverinfo: "skip" });

    const shapes = [];
    const annotations = [];
    const upright = (x, line) => shapes.push({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line });
    const label = (text, more) => annotations.push({ text, showarrow: false, yref: "paper", ...more });
    if (chart.end) {
      const fill = { fillcolor: colour("shade"), line: { width: 0 }, layer: "below" };
      shapes.push({ type: "rect", x0: chart.end, x1: right, yref: "paper", y0: 0, y1: 1, ...fill });
      upright(chart.end, { color: colour("muted"), width: 1, dash: "dot" });
      label("data ends", { x: chart.end, y: 1, yanchor: "top", xanchor: chart.end > 0.25 * right ? "right" : "left" });
      if (!system.bounded && system.curves.mean) {
        label("no upper<br>bound", { x: (chart.end + right) / 2, y: 0.95, yanchor: "top" });
      }
    }
    if (system.capacity) {
      const ink = colour("ink");
      upright(system.capacity, { color: ink, width: 1.5 });
      const xanchor = system.capacity > 0.4 * right ? "right" : "left";
      label(system.capacity_text, { x: system.capacity, y: 1, yanchor: "bottom", xanchor, font: { color: ink } });
    }
    if (mark.x && !mark.y.some((value) => value !== null && value < chart.range[1])) {
      label("chosen<br>\u25bc", { x: mark.x, y: 0, yanchor: "bottom", font: { color: colour("bad") } });
    }
    for (const target of chart.targets) {
      const line = { color: colour("ink"), width: 1.25, dash: "longdash" };
      shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: target.y, y1: target.y, line });
      const place = { xref: "paper", x: 0, xanchor: "left", yref: "y", y: height(target.y), yanchor: "bottom" };
      label(`target ${plain(target.text)}`, { ...place, font: { color: colour("ink") } });
    }
    const scale = chart.logarithmic ? { type: "log", dtick: 1, tickformat: ",~r" } : {};
    plot("load-chart", traces, {
      xaxis: axis(`load (${chart.x})`, { range: [0, right], showgrid: false, showline: true, ticks: "outside", tickcolor: colour("line") }),
      yaxis: axis(`${chart.title.toLowerCase()} (${chart.y}${chart.logarithmic ? ", log scale" : ""})`, { range: chart.range.map(height), ...scale }),
      margin: { l: 58, r: 10, t: 26, b: 44 },
      hovermode: "closest",
      shapes,
      annotations,
    });
  }

  function drawTime() {
    const { panels, times, names, episodes } = data.time;
    // As text without a zone, which Plotly shows as it stands; a number would move with the reader's zone.
    const stamp = (time) => (time === null ? null : new Date(time).toISOString().slice(0, -1));
    const stamps = times.map((each) => each.map(stamp));
    const known = stamps.flat().filter(Boolean).sort();
    // The outline keeps a brief episode visible in a long log.
    const shapes = episodes.map(({ kind, start, end }) => ({
      type: "rect", x0: stamp(start), x1: stamp(end) ?? known.at(-1), yref: "paper", y0: 0, y1: 1, layer: "below",
      fillcolor: faint(colour(kind), 0.25), line: { color: faint(colour(kind), 0.6), width: 1 },
    }));
    panels.forEach((panel, index) => {
      const traces = panel.series.map((series, at) => ({
        x: stamps[series.station],
        y: series.y,
        name: plain(series.name || names[series.station] || ""),
        mode: series.y.includes(null) ? "lines+markers" : "lines",
        marker: { size: 3 },
        line: { ...stroke(at), width: series.y.length > 200 ? 1.25 : 2 },
        hovertemplate: `%{y:,.3~r} ${panel.unit}<br>%{x|%Y-%m-%d %H:%M:%S} UTC`,
      }));
      const last = index === panels.length - 1;
      plot(`time-chart-${index}`, traces, {
        xaxis: axis(last ? "time (UTC)" : "", { type: "date", range: [known[0], known.at(-1)], showgrid: false, showline: true, tickangle: 0, showticklabels: last }),
        margin: { l: 58, r: 10, t: 8, b: 8 },
        shapes,
        yaxis: axis(panel.unit.replace("requests a ", "per "), { rangemode: "tozero", nticks: 5 }),
      });
    });
  }

  function drawScaling() {
    const { curve, points, x, y } = data.scaling;
    const hover = "%{y:,.4~r} at %{x:,.4~r}<extra></extra>";
    const top = 1.25 * Math.max(...points.y, ...curve.value);
    plot("scaling-chart", [...curveTraces(curve, 0, 2 * top, hover), pointTrace(points, 0, hover, 1)], {
      xaxis: axis(x, { rangemode: "tozero", showgrid: false, showline: true }),
      yaxis: axis(y, { range: [0, top] }),
    });
  }

  function showAnswer() {
    const { answers, loads, servers } = data.controls;
    for (const [id, texts] of Object.entries({ load: loads, servers })) {
      byId(`${id}-text`).textContent = texts[byId(id).value];
      byId(id).setAttribute("aria-valuetext", texts[byId(id).value]);
    }
    const answer = answers[byId("servers").value][byId("load").value];
    byId("answer").dataset.tone = answer.tone;
    byId("answer-text").textContent = answer.text;
    byId("answer-note").textContent = answer.note;
    for (const [name, [value, note]] of Object.entries(answer.figures)) {
      byId(`answer-${name}`).querySelector("b").textContent = value;
      byId(`answer-${name}`).querySelector("small").textContent = note;
    }
    if (data.load) drawLoad();
  }

  function drawAll() {
    if (data.controls) showAnswer();
    if (data.time) drawTime();
    if (data.scaling) drawScaling();
  }

  function setPrinting(printing) {
    root.classList.toggle("printing", printing);
    drawAll();
  }

  root.classList.add("live");
  drawAll();
  for (const id of data.controls ? ["load", "servers"] : []) byId(id).addEventListener("input", showAnswer);
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== width) drawAll();
    width = innerWidth;
  });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
})();
