// The plot of dropped structures against the threshold, or of a selection's radius against its picks.

const PLOT_MARGIN = { left: 52, right: 14, top: 26, bottom: 34 };

// About `count` round steps from 0 that reach `top`.
function ticks(top, count, smallestStep = 0) {
  const power = 10 ** Math.floor(Math.log10(top / count));
  const step = Math.max(smallestStep, power * [1, 2, 5, 10].find((factor) => factor * power * count >= top * 0.999));
  return Array.from({ length: Math.ceil(top / step - 1e-9) + 1 }, (_, place) => Number((place * step).toPrecision(6)));
}

function drawCurve() {
  const plot = byId("curve");
  const { width, height } = plot.getBoundingClientRect();
  const { threshold, structures } = report.counts;
  const points = report.curve;
  const highest = Math.max(...points.map(([, value]) => value));
  const across = ticks(points.at(-1)[0] || 0.1, width < 480 ? 4 : 7, report.isSelection ? 1 : 0);
  const up = report.isSelection ? ticks(highest || 0.1, 4) : ticks(Math.max(1, highest), 4, 1);
  const [acrossLabel, upLabel] = report.isSelection ? [whole, brief] : [brief, whole];
  const { left, top } = PLOT_MARGIN;
  const [right, bottom] = [width - PLOT_MARGIN.right, height - PLOT_MARGIN.bottom];
  const x = (at) => left + ((right - left) * at) / across.at(-1);
  const y = (dropped) => bottom - ((bottom - top) * dropped) / up.at(-1);
  const path = points.map(([at, dropped]) => `${x(at)},${y(dropped)}`).join(" ");

  const marker = svg("line", { class: "marker", y1: top - 8, y2: bottom });
  const readout = svg("text", { class: "readout", y: 12 });
  const describe = ([at, value]) =>
    report.isSelection
      ? `${counted(at, "pick")}: ${value} Å`
      : `${at} Å${at === threshold ? " (chosen)" : ""}: ${whole(value)} dropped, ${whole(structures - value)} kept`;
  function pointAt(point) {
    readout.textContent = describe(point);
    const room = readout.getComputedTextLength();
    readout.setAttribute("x", Math.max(0, Math.min(x(point[0]) - room / 2, width - room)));
    marker.setAttribute("transform", `translate(${x(point[0])})`);
  }
  const chosen = points.find(([at]) => at === threshold) ?? points.at(-1);
  const dots = points.map((point) => {
    const [cx, cy, kind] = [x(point[0]), y(point[1]), point[0] === threshold ? "point chosen" : "point"];
    const dot = svg("circle", { class: kind, cx, cy, r: 3.5, tabindex: 0, role: "img", "aria-label": describe(point) });
    dot.onfocus = () => pointAt(point);
    return dot;
  });

  plot.replaceChildren(
    ...up.flatMap((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: left - 9, y: y(tick) + 4, "text-anchor": "end" }, upLabel(tick)),
    ]),
    ...across.map((tick) => svg("text", { x: x(tick), y: bottom + 17, "text-anchor": "middle" }, acrossLabel(tick))),
    svg("text", { x: (left + right) / 2, y: height - 1, "text-anchor": "middle" }, report.isSelection ? "picks" : "threshold (Å)"),
    svg("polygon", { class: "area", points: `${x(points[0][0])},${bottom} ${path} ${x(points.at(-1)[0])},${bottom}` }),
    svg("polyline", { class: "line", points: path }),
    marker,
    readout,
    ...dots,
  );
  pointAt(chosen);
  plot.onpointerleave = () => pointAt(chosen);
  plot.onpointermove = (event) => {
    const gap = ([at]) => Math.abs(plot.getBoundingClientRect().left + x(at) - event.clientX);
    pointAt(points.reduce((best, point) => (gap(point) < gap(best) ? point : best)));
  };
}

function curveNote() {
  const [first, last] = [report.curve[0][0], report.curve.at(-1)[0]];
  const missing = report.tooCostly.filter((at) => at < last);
  const reason = "would exceed the work allowed for this plot. Run again with that threshold to go there.";
  const next = report.tooCostly.find((at) => at > last);
  const skipped = [...missing.slice(-1), ...(next === undefined ? [] : [next])].map((at) => `${at} Å`).join(" and ");
  const extent = missing.length ? `covers only ${first} to ${last} Å` : `stops at ${last} Å`;
  return (
    "Each point is an exact count with these settings. On a flat stretch, the choice matters little. " +
    (skipped ? `The curve ${extent}: ${skipped} ${reason}` : `The curve goes to ${last} Å; a larger threshold extends it.`)
  );
}

function showCurve() {
  if (report.isSelection) {
    byId("curve-title").textContent = "Largest distance to a pick (Å)";
    byId("curve").setAttribute("aria-label", "The largest distance to a pick against the number of picks");
    byId("curve-note").textContent = report.curve.length ? "The first picks are themselves a selection, with this radius." : "It is infinite throughout.";
  }
  if (!report.curve.length) return;
  byId("curve-note").textContent ||= curveNote();
  new ResizeObserver(drawCurve).observe(byId("curve"));
}
