// Shows /status. Every value goes in as a text node, never as markup.

import { draw, loadLand } from "./map.js";

const REFRESH_MS = 3000, TIMEOUT_MS = 8000, MAX_ROWS = 200;
const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
const tone = (alert) => (alert.flags.includes("test") ? "test" : alert.severity_name);
const eventOf = (alert) => `${alert.origin_key_id}/${alert.event_id}`;
const when = (iso) => new Date(iso).toLocaleString([], { day: "numeric", month: "short", hour: "numeric", minute: "2-digit", timeZoneName: "short" });
let status = null, chosen = null;

function make(tag, content, className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat().filter((part) => part !== null && part !== undefined));
  return node;
}

// Only when something has changed, so that focus and selected text survive a refresh.
function fill(id, nodes) {
  if (nodes.map((node) => node.outerHTML).join("") !== byId(id).innerHTML) byId(id).replaceChildren(...nodes);
}

function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

function banner(className, verdict, problems) {
  byId("health").className = className;
  byId("verdict").textContent = verdict;
  document.title = `${verdict} · warnrelay`;
  fill("problems", problems.map((problem) => make("li", problem)));
}

function card(alert) {
  const level = alert.severity_name === "unknown" ? "" : alert.severity_name.toUpperCase();
  const marks = ["test", "urgent"].filter((flag) => alert.flags.includes(flag)).map((flag) => `[${flag.toUpperCase()}]`);
  const facts = [
    !["none", "unknown"].includes(alert.response_name) && words(alert.response_name),
    alert.radius_km ? `radius ${alert.radius_km} km` : !alert.polygon.length && "extent unknown",
    alert.distance_km !== null && `${Math.round(alert.distance_km)} km away`,
    alert.onset > status.time && `starts ${when(alert.onset)}`,
    alert.expiry && `until ${when(alert.expiry)}`,
  ];
  const button = make("button", [
    make("strong", [...marks, level, words(alert.hazard)].join(" ")),
    make("bdi", alert.hazard_name),
    make("span", facts.filter(Boolean).join(" · ")),
    make("small", [make("bdi", alert.origin_name ?? `origin ${alert.origin_key_id}`), `, event ${alert.event_id} seq ${alert.seq}`]),
  ], tone(alert));
  button.dataset.event = eventOf(alert);
  button.setAttribute("aria-pressed", eventOf(alert) === chosen);
  return button;
}

function table(title, headings, rows) {
  const cell = (value) => (typeof value === "number" ? make("td", value.toLocaleString(), "number") : make("td", value));
  const lines = rows.slice(0, MAX_ROWS).map((row) => make("tr", row.map(cell)));
  const body = rows.length ? make("table", [make("tr", headings.map((text) => make("th", text))), ...lines]) : make("p", "None", "note");
  return make("section", [make("h2", title), body, rows.length > MAX_ROWS ? make("p", `and ${rows.length - MAX_ROWS} more`, "note") : null]);
}

const downFirst = (a, b) => (b.state === "down") - (a.state === "down");

function peerState(peer) {
  const facts = [
    peer.state === "down" && peer.last_heard_s !== null && `last heard ${span(peer.last_heard_s)} ago`,
    peer.state === "up" && peer.round_trip_ms !== null && `${peer.round_trip_ms.toFixed(1)} ms`,
    peer.state === "up" && `registry ${peer.registry_version}`,
    peer.subscription && words(peer.subscription),
    peer.sending_forgeries && "sending forgeries",
    peer.problem ?? (peer.last_error && `last error: ${peer.last_error}`),
  ];
  const state = make("span", words(peer.state ?? "no link"), `state ${peer.state ?? ""}`);
  return [state, " ", make("small", facts.filter(Boolean).join(" · "))];
}

function tables({ peers, registry, dropped, subscribers, sync = [], feeds = [], sinks = [] }) {
  const reasons = feeds.flatMap((feed) => feed.reasons);
  const sources = (title, rows) => rows.length && table(title, ["Source", "State"], rows.map((s) => [s.name, s.problem ?? `good ${span(s.age_s)} ago`]));
  return [
    table("Peers", ["Name", "State", "In", "Out", "Queued"], [...peers].sort(downFirst).map((p) => [p.name, peerState(p), p.received, p.sent, p.queued])),
    subscribers?.max && table("Subscribers", ["Now", "Room for", "Refusals", "Pushed"], [[subscribers.count, subscribers.max, subscribers.refused, subscribers.sent]]),
    dropped && table(`Dropped, of ${status.received.toLocaleString()} read`, ["Reason", "Packets"],
      Object.entries({ ...dropped, by_the_kernel: status.socket_drops }).filter(([, n]) => n).sort((a, b) => b[1] - a[1]).map(([reason, n]) => [words(reason), n])),
    registry && table(`Registry: version ${registry.registry_version}, ${registry.in_sync ? "in sync" : "OUT OF SYNC"}`, ["Id", "Name", "OID", "Key"],
      registry.origins.map((o) => [String(o.origin_key_id), o.name, o.oid, `${o.pubkey.slice(0, 8)}…`])),
    sources("Sync", sync),
    sources("Feeds", feeds),
    feeds.length && table("Entries", ["Feed", "Converted", "Withheld", "Refused", "Unplaced"], feeds.map((f) => [f.name, f.converted, f.withheld, f.refused, f.unplaced])),
    reasons.length && table("Latest reasons", ["Entry", "Reason"], reasons.map((r) => [r.entry, `${r.result}: ${r.cause}`])),
    sinks.length && table("Sinks", ["Name", "Delivered", "Pending", "State"], sinks.map((s) => [s.name, s.delivered, s.pending, s.problem ?? "ok"])),
  ].filter(Boolean);
}

function showAlerts() {
  const { alerts, active_alerts: count } = status;
  byId("count").textContent = `Active alerts: ${count}` + (count > alerts.length ? `, the ${alerts.length} most pressing shown` : "");
  fill("alerts", alerts.length ? alerts.map(card) : [make("p", "None", "note")]);
  draw(alerts, status.location, alerts.find((alert) => eventOf(alert) === chosen), tone);
}

async function refresh() {
  try {
    status = await (await fetch("status", { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
    await loadLand().catch(() => {}); // a map without a coast still shows the areas
    const problems = [...status.faults, ...status.warnings];
    if (!status.healthy) banner("bad", "Unhealthy", problems);
    else banner(problems.length ? "warning" : "good", problems.length ? "Needs attention" : "Healthy", problems);
    byId("about").textContent = `warnrelay ${status.version} ${status.role}, up ${span(status.uptime_s)}`;
    document.querySelector("main").className = "";
    showAlerts();
    fill("tables", tables(status));
  } catch {
    banner("bad", "No answer", status?.time ? [`What is shown is from ${when(status.time)}.`] : []);
    document.querySelector("main").className = "stale";
  }
  setTimeout(refresh, REFRESH_MS);
}

byId("alerts").addEventListener("click", ({ target }) => {
  const event = target.closest("button")?.dataset.event;
  chosen = event === chosen ? null : event;
  if (status) showAlerts();
});
refresh();
