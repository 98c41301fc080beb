// A result as a card.

import { element, shape, table } from "./elements.js";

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

function allocation(lines) {
  return table(["Line", "Contribution", "Alone"], lines.map((line) => [line.name, figure(line.contribution), figure(line.standalone)]));
}

function parameterDigits(ends) {
  return ends?.[0] && ends[1] > ends[0] ? Math.min(2 + Math.ceil(Math.log10(ends[1] / (ends[1] - ends[0]))), 9) : 3;
}

function parameterFigures({ parameter_interval: ends, estimate, predictive }, confidence) {
  const digits = parameterDigits(ends);
  const shown = (value) => (value === null ? "infinite" : written(value, digits));
  if (!ends) return element("p", { className: "quiet" }, "The parameter interval is not yet known.");
  return element("p", {}, element("strong", { className: "estimate" }, ends.map(shown).join(" to ")), " ",
    element("span", { className: "quiet" }, `${written(100 * confidence, 8)}% parameter interval`), element("br", {}),
    `Best fit ${estimate === null ? "none" : shown(estimate)}, predictive ${shown(predictive)}`);
}

export function notices(warnings) {
  return warnings.map((warning) => element("p", { className: "notice" }, warning.message));
}

export function fittedCard(result, job) {
  const own = result.warnings.filter((warning) => !job.fit.warnings.some((each) => each.code === warning.code));
  const verdict = result.verdict === "reliable" ? "" : element("span", { className: `verdict ${result.verdict}` }, result.verdict);
  return element("article", {}, element("h3", {}, measureName(result.measure), " ", verdict),
    parameterFigures(result, job.confidence), ...notices(own));
}

// A year loss table's figure is counted exactly, so its only error is the parameter interval that the table's length leaves.
function yearTableCard({ measure, parameter_interval: ends, estimate, verdict, warnings }, confidence) {
  const [low, high] = ends.map((end) => end === null ? null : written(end, parameterDigits(ends)));
  return element("article", {},
    element("h3", {}, measureName(measure), " ", element("span", { className: `verdict ${verdict}` }, verdict)),
    element("p", {}, element("strong", { className: "estimate" }, high === null ? `${low} or more` : `${low} to ${high}`), " ",
      element("span", { className: "quiet" }, `${written(100 * confidence, 8)}% parameter interval`), element("br", {}),
      `In the table: ${written(estimate, measure.kind === "tail_probability" ? 3 : 7)}`),
    ...notices(warnings));
}

export function resultCard(result, confidence) {
  if (result.parameter_interval && !("predictive" in result)) return yearTableCard(result, confidence);
  const { estimate, interval, verdict, diagnostics } = result;
  const digits = supportedDigits(result);
  const ignoresTableLength = result.warnings.some((warning) => warning.code === "table_length_ignored");
  const range = interval && interval[0] < interval[1]
    ? `${written(100 * confidence, 8)}% interval ${interval.map((end) => written(end, digits)).join(" to ")}`
    : interval && !ignoresTableLength ? "exact" : "";
  return element("article", {},
    element("h3", {}, measureName(result.measure), " ", element("span", { className: `verdict ${verdict}` }, verdict)),
    element("p", {}, element("strong", { className: "estimate" }, estimate === null ? "No estimate" : written(estimate, digits)),
      " ", element("span", { className: "quiet" }, range)),
    diagnostics.cross_check ? crossCheck(diagnostics.cross_check) : "",
    result.lines ? allocation(result.lines) : "",
    diagnostics.trace.length > 1 && !diagnostics.lattice ? convergence(diagnostics.trace) : "",
    ...notices(result.warnings));
}
