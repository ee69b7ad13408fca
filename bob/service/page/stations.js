
// The overview: a line for each station. Lines are kept between updates, so a click is never lost.
const MAX_STATIONS = 500;
// The states that most need attention come first.
const STATES = ["failing", "drifted", "quiet", "unsure", "ok"];
const byName = (a, b) => a.name.localeCompare(b.name, undefined, { numeric: true });
const ORDERS = {
  name: byName,
  state: (a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || byName(a, b),
  r: (a, b) => (a.latest?.correlation ?? 2) - (b.latest?.correlation ?? 2),
  missed: (a, b) => b.missed_windows - a.missed_windows,
  silent: (a, b) => (b.silent ?? 1e12) - (a.silent ?? 1e12),
};
let stations = [], order = "state", lines = new Map();

const called = name => name || "(no name)";
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const badge = station => make("b", station.state, { className: `state ${station.state}` });

function duration(seconds) {
  const [length, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([n]) => seconds >= 2 * n) ?? [1, "s"];
  return `${Math.max(Math.floor(seconds / length), 0)} ${unit}`;
}

// All trends have the scale from -1 to +1, so that they can be compared.
function trend(values) {
  const svg = document.createElementNS($("curve").namespaceURI, "svg"), last = values.length - 1;
  svg.setAttribute("viewBox", "0 0 120 36");
  svg.setAttribute("role", "img");
  svg.setAttribute("aria-label", `The last ${values.length} results`);
  const points = values.map((r, at) => [116 - 112 * (last - at) / Math.max(last, 1), 18 - 15 * r]);
  draw(svg, "line", { class: "grid", x1: 0, x2: 120, y1: 18, y2: 18 });
  draw(svg, "polyline", { class: "line", points });
  if (points.length) draw(svg, "circle", { class: "dot", cx: points[last][0], cy: points[last][1], r: 2.5 });
  return svg;
}

function troubles(station) {
  return [
    station.refused && `${count(station.refused)} refused`,
    station.waiting && `${count(station.waiting)} waiting`,
    station.unreadable && `${count(station.unreadable)} unreadable`,
    station.devices.length > 1 && `${station.devices.length} devices`,
    station.latest?.warnings && "has warnings",
  ].filter(Boolean).join(" · ");
}

function newLine(name) {
  const row = make("tr"), head = make("th", "", { scope: "row" });
  const link = make("a", "", { href: `#sender=${encodeURIComponent(name)}` });
  link.append(make("bdi", called(name)));
  head.append(link, make("small", "", { className: "trouble" }));
  const classes = ["verdict", "value", "trend", "missed", "silent"];
  row.append(head, ...classes.map(className => make("td", "", { className })));
  row.onclick = event => { if (!event.target.closest("a")) link.click(); };
  return row;
}

// The offset and any lag of a station's newest window, in words.
function otherAnswers(latest) {
  const texts = [];
  if (latest.mean_difference != null) {
    const ends = ["", "_low", "_high"].map(end => latest["mean_difference" + end]);
    const value = ends.includes(null) ? ends[0].toPrecision(3) : toPrecision(ends)[0];
    texts.push(`offset ${ends[0] > 0 ? "+" : ""}${value}`);
  }
  if (latest.lag) texts.push(`at lag ${count(latest.lag)}`);
  return texts;
}

function newestWindow(latest) {
  const numbers = make("span", [`r\u00a0${decimal(latest.correlation)}`, ...otherAnswers(latest)].join(" · "));
  const when = make("small", latest.window ? span(latest.window) : `received ${moment(latest.received)}`);
  if (isPartial(latest)) when.append(make("span", `, only ${rowsUsed(latest)} rows`, { className: "trouble" }));
  const pair = make("small", latest.low == null ? "" : `${interval(latest.low, latest.high)}, `);
  pair.append(make("bdi", latest.pair[0]), " and ", make("bdi", latest.pair[1]),
    latest.pairs > 1 ? `, 1 of ${count(latest.pairs)} pairs` : "");
  return [numbers, when, pair];
}

// Replaces a cell's content only if what it is made from has changed.
function fillCell(cell, from, content) {
  const key = JSON.stringify(from);
  if (cell.dataset.from === key) return;
  cell.dataset.from = key;
  cell.replaceChildren(...content());
}

function fillLine(row, station) {
  const [head, verdict, value, curve, missed, silent] = row.cells, { latest, reason } = station;
  head.lastChild.textContent = troubles(station);
  fillCell(verdict, [station.state, reason], () => [badge(station), make("small", reason, { title: reason })]);
  fillCell(value, latest, () => latest ? newestWindow(latest) : ["no result"]);
  fillCell(curve, latest?.trend ?? null, () => latest ? [trend(latest.trend)] : []);
  missed.textContent = station.missed_windows ? `${count(station.missed_windows)} missed` : "";
  silent.textContent = station.silent === null ? "never heard" : duration(station.silent);
}

function showStations() {
  const wanted = $("find").value.trim().toLowerCase(), body = $("stations").tBodies[0];
  const matching = stations.filter(station => called(station.name).toLowerCase().includes(wanted));
  const shown = matching.sort(ORDERS[order]).slice(0, MAX_STATIONS);
  lines = new Map(shown.map(({ name }) => [name, lines.get(name) ?? newLine(name)]));
  shown.forEach((station, at) => {
    const row = lines.get(station.name);
    fillLine(row, station);
    if (body.rows[at] !== row) body.insertBefore(row, body.rows[at] ?? null);
  });
  while (body.rows.length > shown.length) body.lastChild.remove();
  const part = shown.length < stations.length ? `${count(shown.length)} of ` : "";
  const troubled = stations.filter(station => station.state !== "ok").length;
  const attention = troubled ? `${count(troubled)} ${troubled === 1 ? "needs" : "need"} attention` : "all ok";
  $("how-many").textContent = `${part}${count(stations.length)} stations, ${attention}`;
  for (const button of $("stations").tHead.querySelectorAll("button")) {
    button.setAttribute("aria-pressed", button.value === order);
    button.onclick = () => { order = button.value; showStations(); };
  }
}

// The heading above one station's results, and her uplinks that have none.
function showStation(station, unanswered) {
  $("station").hidden = !station || !(station.name || stations.length > 1 || station.state !== "ok");
  if (!station) return;
  $("all").hidden = stations.length < 2;
  $("name").textContent = called(station.name);
  $("verdict").replaceChildren(...(station.state ? [badge(station), station.reason] : []));
  $("totals").textContent = station.silent == null ? "Bob has no message from this station." : [
    `${size(station.bytes)} in ${counted(station.messages, "message")}`,
    `silent for ${duration(station.silent)}`,
    station.missed_windows && `${counted(station.missed_windows, "window")} missed`,
    troubles(station),
    station.devices.filter(id => id !== station.name).join(", "),
  ].filter(Boolean).join(" · ");
  $("held").hidden = !unanswered.length;
  fillCell($("unanswered").tBodies[0], unanswered, () => unanswered.map(({ window, received, cause, detail }) => {
    const row = make("tr");
    row.append(...[window ? span(window) : "–", moment(received), `${cause}: ${detail}`].map(text => make("td", text)));
    return row;
  }));
}
