// The page at /. Text from the service is only ever added as text, never as markup.

const byId = (id) => document.getElementById(id);
// Built without any password in the address bar, which fetch would refuse.
const JOBS = `${location.origin}${location.pathname}v1/jobs`;
const MINIMAL = "?return=minimal";
const isUnfinished = (job) => job.status === "queued" || job.status === "running";
let shownId = null;
let stream = null;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function showErrors(problem) {
  const faults = problem?.errors?.length ? problem.errors : problem ? [problem] : [];
  byId("request").setAttribute("aria-invalid", Boolean(problem?.errors?.length));
  byId("errors").replaceChildren(...faults.map(({ pointer, detail }) =>
    element("p", { className: "notice" }, pointer ? element("code", {}, pointer) : "", " ", detail)));
}

async function call(url, options) {
  try {
    const reply = await fetch(url, options);
    const body = await reply.json();
    if (reply.ok) return body;
    showErrors(body);
  } catch {
    showErrors({ detail: "The service does not answer." });
  }
  return null;
}

function written(value, digits) {
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e13)) return value.toExponential(digits - 1).replace("e+", "e");
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

const NAMES = { var: "VaR", tvar: "TVaR", mean: "Mean", standard_deviation: "Standard deviation", pure_premium: "Pure premium" };

function measureName({ kind, threshold, limit, level, return_period: period, of }) {
  const amount = (value) => written(value, 14).replace(/\.?0+e/, "e");
  const largest = of === "largest_claim";
  if (level || period) {
    return `${NAMES[kind]}${largest ? " of the largest claim" : ""} at ${level ? `${amount(100 * level)}%` : `1 in ${amount(period)}`}`;
  }
  if (kind === "stop_loss") return `Stop-loss ${limit ? `of ${amount(limit)} xs` : "above"} ${amount(threshold)}`;
  return NAMES[kind] ?? `P(${largest ? "largest claim" : "S"} > ${amount(threshold)})`;
}

function convergence(trace) {
  const [first, last] = [trace[0].samples, trace.at(-1).samples];
  const ends = trace.flatMap((point) => point.interval);
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const at = (point, value) =>
    `${(400 * Math.log(point.samples / first)) / Math.log(last / first)},${64 - (62 * (value - low)) / (high - low)}`;
  const band = [...trace.map((p) => at(p, p.interval[1])), ...trace.map((p) => at(p, p.interval[0])).reverse()];
  return shape("svg", { viewBox: "0 0 400 82", role: "img", "aria-label": "The estimate and its interval as samples were added" },
    shape("polygon", { points: band.join(" ") }),
    shape("polyline", { points: trace.map((point) => at(point, point.estimate)).join(" ") }),
    shape("text", { x: 0, y: 79 }, written(first, 15)),
    shape("text", { x: 400, y: 79, "text-anchor": "end" }, `${written(last, 15)} samples`));
}

function supportedDigits({ estimate, interval }) {
  const relative = interval && estimate ? (interval[1] - interval[0]) / 2 / Math.abs(estimate) : 0;
  return relative ? Math.min(Math.max(Math.ceil(-Math.log10(relative)) + 1, 2), 15) : 9;
}

function crossCheck(check) {
  const [low, high] = check.interval.map((end) => written(end, supportedDigits(check)));
  return element("p", { className: "quiet" }, `Cross-check by ${check.method}: ` +
    `${written(check.estimate, supportedDigits(check))} (${low} to ${high}), which ${check.agrees ? "agrees" : "disagrees"}`);
}

function figure(found) {
  return found.estimate === null ? "none" : written(found.estimate, Math.min(supportedDigits(found), 7));
}

function table(headings, rows) {
  const row = (tag) => (cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, element("bdi", {}, cell))));
  return element("div", { className: "scrolling", tabIndex: 0 },
    element("table", {}, element("thead", {}, row("th")(headings)), element("tbody", {}, ...rows.map(row("td")))));
}

function allocation(lines) {
  return table(["Line", "Contribution", "Alone"], lines.map((line) => [line.name, figure(line.contribution), figure(line.standalone)]));
}

function resultCard(result, confidence) {
  const { estimate, interval, verdict, diagnostics } = result;
  const digits = supportedDigits(result);
  const range = interval && interval[0] < interval[1]
    ? `${written(100 * confidence, 8)}% interval ${interval.map((end) => written(end, digits)).join(" to ")}`
    : interval ? "exact" : "";
  return element("article", {},
    element("h3", {}, measureName(result.measure), " ", element("span", { className: `verdict ${verdict}` }, verdict)),
    element("p", {}, element("strong", { className: "estimate" }, estimate === null ? "No estimate" : written(estimate, digits)),
      " ", element("span", { className: "quiet" }, range)),
    diagnostics.cross_check ? crossCheck(diagnostics.cross_check) : "",
    result.lines ? allocation(result.lines) : "",
    diagnostics.trace.length > 1 && !diagnostics.lattice ? convergence(diagnostics.trace) : "",
    ...result.warnings.map((warning) => element("p", { className: "notice" }, warning.message)));
}

// The service draws the curve, once the job has ended. A total that is constant has none.
function showCurve(job) {
  const address = !isUnfinished(job) && job.results.length ? `${JOBS}/${job.id}/curve.svg` : null;
  if (byId("curve").firstChild?.src === address) return;
  const alt = "The probability of exceeding each amount, with the results marked";
  byId("curve").replaceChildren(address ? element("img", { src: address, alt, onerror: (event) => event.target.remove() }) : "");
}

function show(job) {
  const status = `${job.label || "The job"}: ${job.status}. ${job.error ?? ""}`;
  if (byId("status").textContent !== status) byId("status").textContent = status;
  byId("job").hidden = false;
  byId("progress").value = job.progress.fraction;
  if (!isUnfinished(job) && document.activeElement === byId("cancel")) byId("run").focus();
  byId("cancel").disabled = !isUnfinished(job);
  byId("report").href = `${JOBS}/${job.id}/report`;
  byId("csv").href = `${JOBS}/${job.id}/results.csv`;
  showCurve(job);
  byId("results").replaceChildren(...job.results.map((result) => resultCard(result, job.confidence)));
}

function follow(job) {
  stream?.close();
  shownId = job.id;
  show(job);
  if (!isUnfinished(job)) return;
  const events = (stream = new EventSource(`${JOBS}/${job.id}/events${MINIMAL}`));
  events.onmessage = (event) => {
    const latest = JSON.parse(event.data);
    show(latest);
    if (isUnfinished(latest)) return;
    events.close();
    listRecent();
  };
  // A browser reconnects by itself after a broken stream, but not after an error status.
  events.onerror = () => {
    if (events.readyState === EventSource.CLOSED) setTimeout(() => shownId === job.id && open(job.id), 2000);
  };
}

async function open(id) {
  showErrors(null);
  const job = await call(`${JOBS}/${id}${MINIMAL}`);
  if (job) follow(job);
}

async function listRecent() {
  const page = await call(`${JOBS}?limit=10`);
  if (!page) return;
  const items = page.jobs.map((job) => element("li", {},
    element("button", { className: "link", onclick: () => open(job.id) }, job.label || job.id),
    element("span", { className: "quiet" }, ` ${job.status}, ${new Date(job.created_at).toLocaleString()}`)));
  byId("recent").replaceChildren(...(items.length ? items : [element("li", { className: "quiet" }, "None yet.")]));
}

function loadExample() {
  byId("request").value = byId("example").selectedOptions[0].dataset.request;
  showErrors(null);
}

byId("example").onchange = loadExample;
byId("request").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("form").requestSubmit();
};
byId("form").onsubmit = async (event) => {
  event.preventDefault();
  showErrors(null);
  const job = await call(JOBS + MINIMAL, { method: "POST", body: byId("request").value });
  if (!job) return;
  await listRecent();
  follow(job);
};
byId("cancel").onclick = () => call(`${JOBS}/${shownId}/cancel${MINIMAL}`, { method: "POST" });
if (!byId("request").value) loadExample();
listRecent();
