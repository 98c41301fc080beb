// Choosing a file, seeing how it would be read, and confirming or changing that.
//
// Each control of the form says what it sets in the request: a model's list (data-column), the column that is added to
// one (data-plus), another field of the model (data-model), or a setting of the source (data-source).

import { byId, element, table } from "./elements.js";

let file = null;
let sheets = [];
let latestPreview = 0;

const chosenSheet = () => sheets[Math.max(byId("sheet").selectedIndex, 0)];
const option = (value, text = value) => element("option", { value }, text);
const controls = (role) => [...byId("upload").querySelectorAll(`[data-${role}]`)];
const valueOf = (control) => (control.type === "checkbox" ? control.checked : control.value);
const inUse = (role) => controls(role).filter((control) => valueOf(control) && !control.closest("[hidden]"));

function form(request) {
  const body = new FormData();
  body.append("file", file);
  body.append("request", JSON.stringify(request));
  return body;
}

function source() {
  const settings = Object.fromEntries(inUse("source").map((control) => [control.dataset.source, valueOf(control)]));
  const [column, value] = [byId("where-column").value, byId("where-value").value];
  return { ...settings, sheet: chosenSheet()?.name, where: column && value ? { [column]: value } : null };
}

function model() {
  const fields = byId("kind").value ? { kind: byId("kind").value } : {};
  for (const control of inUse("model")) fields[control.dataset.model] = control.value;
  for (const control of inUse("column")) fields[control.dataset.column] = { column: control.value };
  for (const control of inUse("plus")) Object.assign(fields[control.dataset.plus] ?? {}, { plus: control.value });
  const period = [byId("first-year").value, byId("last-year").value].filter(Boolean);
  return fields.kind === "fitted" && period.length ? { ...fields, period } : fields;
}

function showFieldsOfKind() {
  const kind = byId("kind").value;
  for (const group of controls("kinds")) group.hidden = !group.dataset.kinds.split(" ").includes(kind);
  if (kind === "fitted") byId("years").parentElement.hidden = Boolean(byId("dates").value);
}

function offerColumns(select, value) {
  select.replaceChildren(select.options[0], ...chosenSheet().columns.map((name) => option(name)));
  select.value = chosenSheet().columns.includes(value) ? value : "";
}

// `kind` is the one that the user has chosen, if any. Its columns are filled in as the service would choose them.
function showSheet(kind) {
  const sheet = chosenSheet();
  const reading = (kind ? sheet.candidates.find((each) => each.model?.kind === kind)?.model : sheet.model) ?? { kind };
  const facts = [`${sheet.rows.toLocaleString("en")} rows.`, sheet.reading, sheet.skipped && `Left out: ${sheet.skipped}.`];
  const doubts = [...sheet.doubts.map((doubt) => doubt.detail), ...sheet.warnings.map((warning) => warning.message)];
  byId("rows").replaceChildren(table(sheet.columns, sheet.first_rows),
    element("p", { className: "quiet" }, facts.filter(Boolean).join(" ")),
    ...doubts.map((text) => element("p", { className: "notice" }, text)));
  byId("kind").value = reading.kind ?? "";
  for (const select of controls("column")) offerColumns(select, reading[select.dataset.column]?.column);
  for (const select of controls("plus")) offerColumns(select, reading[select.dataset.plus]?.plus);
  for (const select of ["where-column", "id-column", "add-over"].map(byId)) offerColumns(select, select.value);
  if (doubts.length) byId("settings").open = true;
  showFieldsOfKind();
}

// `preview` and `submit` each post a form, and the first gives its reply or null.
export function takeFiles(preview, submit) {
  async function look(asked = {}) {
    const turn = ++latestPreview;
    const shown = chosenSheet()?.name;
    const reply = await preview(form({ model: asked, source: source() }));
    if (turn !== latestPreview) return;
    // The settings stay in view if the file cannot be read, since one of them may mend that.
    byId("confirm").hidden = false;
    byId("reading").hidden = !reply;
    if (!reply) return void (byId("settings").open = true);
    sheets = reply.sheets;
    byId("sheet").replaceChildren(...sheets.map((sheet) => option(sheet.name ?? "")));
    byId("sheet").selectedIndex = Math.max(sheets.findIndex((sheet) => sheet.name === shown), 0);
    byId("sheet").parentElement.hidden = sheets.length < 2;
    showSheet(asked.kind);
  }
  function choose(chosen) {
    byId("confirm").hidden = true;
    sheets = [];
    for (const control of byId("confirm").querySelectorAll("input, select")) {
      if (control.type === "checkbox") control.checked = false;
      else control.value = "";
    }
    if ((file = chosen)) look();
  }
  byId("file").onchange = () => choose(byId("file").files[0]);
  byId("sheet").onchange = () => look();
  byId("kind").onchange = () => look(byId("kind").value ? { kind: byId("kind").value } : {});
  byId("dates").onchange = showFieldsOfKind;
  for (const name of ["separator", "encoding"]) byId(name).onchange = () => look();
  document.ondragover = (event) => event.dataTransfer.types.includes("Files") && event.preventDefault();
  document.ondrop = (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    byId("file").files = event.dataTransfer.files;
    choose(byId("file").files[0]);
  };
  byId("upload").onsubmit = (event) => {
    event.preventDefault();
    // The reply has the doubts and the warnings as they now stand.
    for (const notice of byId("rows").querySelectorAll(".notice")) notice.remove();
    submit(form({ model: model(), source: source() }));
  };
}
