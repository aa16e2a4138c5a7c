// The page holds no answers. It sends each action to the app, and shows what the app draws.
"use strict";

const workbench = document.getElementById("workbench");
const PAUSE_IN_TYPING = 400; // Milliseconds.
let sent = 0;
let pending = []; // The actions that the app has not yet answered.
let typing = null; // The text box whose latest keys have not been sent, and its timer.
let saving = false;

function valueOf(control) {
  if (control.dataset.list) return document.getElementById(control.dataset.list).value;
  return control.type === "checkbox" ? control.checked : control.value;
}

function send(control) {
  const [action, key, item] = JSON.parse(control.dataset.sends);
  saving ||= action === "save";
  sent += 1;
  workbench.setAttribute("aria-busy", "true");
  // Shiny may pass on only the later of two quick values, so each value holds all that is pending.
  pending.push([sent, action, key, item, valueOf(control)]);
  Shiny.setInputValue("actions", JSON.stringify(pending));
}

function sendTyping() {
  if (!typing) return;
  const { control, timer } = typing;
  clearTimeout(timer);
  typing = null;
  send(control);
}

document.addEventListener("input", ({ target }) => {
  if (!target.matches("[data-sends][type=text]")) return;
  if (typing?.control === target) clearTimeout(typing.timer);
  else sendTyping();
  workbench.setAttribute("aria-busy", "true");
  typing = { control: target, timer: setTimeout(sendTyping, PAUSE_IN_TYPING) };
});

document.addEventListener("change", ({ target }) => {
  sendTyping();
  if (target.matches("[data-sends]:not([type=text])")) send(target);
}, true);

document.addEventListener("click", ({ target }) => {
  if (target.matches("button[data-sends]")) {
    sendTyping();
    send(target);
  }
  // A link to a field also puts the keyboard there.
  const field = target.matches("a[href^='#']") ? document.querySelector(target.hash) : null;
  if (field?.matches(".field")) setTimeout(() => field.querySelector("input, select")?.focus());
});

// Replacing a region would lose the focus, any keys on their way, and a report's place on the
// screen. So each element is kept, by its ID or else its place, and only what differs is changed.
function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  const chosen = old.value;
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const wanted = fresh.value;
  updateChildren(old, fresh);
  if (old.matches("select")) {
    const keepsOwn = !old.dataset.sends && [...old.options].some(({ value }) => value === chosen);
    old.value = keepsOwn ? chosen : wanted;
  } else if (old.matches("[type=text]")) {
    if (old !== document.activeElement) old.value = wanted;
  } else if (old.matches("input")) {
    old.checked = old.hasAttribute("checked");
  }
}

function updateChildren(parent, fresh) {
  const wanted = [...fresh.childNodes].filter((node) => node.nodeType === 1 || node.data.trim());
  const spare = [...parent.childNodes];
  const nodes = wanted.map((node) => {
    const match = spare.findIndex((old) => old.nodeName === node.nodeName && old.id === node.id);
    if (match < 0) return node;
    const [old] = spare.splice(match, 1);
    update(old, node);
    return old;
  });
  for (const old of spare) old.remove();
  nodes.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
}

function download(href, name) {
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

Shiny.addCustomMessageHandler("news", ({ handled, regions, downloads, analysis, file }) => {
  for (const { href, name } of downloads) download(href, name);
  // The link works even when the app has stopped.
  const rescue = document.getElementById("rescue");
  rescue.href = `data:application/toml;charset=utf-8,${encodeURIComponent(analysis)}`;
  pending = pending.filter(([number]) => number > handled);
  if (pending.length) return; // The answer to a later action will draw every region.

  const focused = document.activeElement;
  const step = focused.closest("section");
  for (const [name, markup] of Object.entries(regions)) {
    const fresh = Object.assign(document.createElement("template"), { innerHTML: markup });
    updateChildren(document.getElementById(name), fresh.content);
  }
  if (document.activeElement !== focused) {
    (document.getElementById(focused.id) ?? step)?.focus({ preventScroll: true });
  }
  // Undo, an example or a restored run can each change the file without an upload.
  document.querySelector('[data-upload="file"] input[type="text"]').value = file;
  workbench.classList.toggle("takes-census", Boolean(document.querySelector('[data-field="standardise"]')));
  workbench.classList.toggle("has-result", Boolean(document.querySelector("#results iframe")));
  workbench.setAttribute("aria-busy", String(Boolean(typing)));
  if (saving) download(rescue.href, rescue.download);
  saving = false;
});

$(document).on("shiny:disconnected", () => {
  document.getElementById("stopped").hidden = false;
  for (const control of workbench.querySelectorAll("input, select, button")) control.disabled = true;
});

// The step whose heading was last to pass the upper third of the window is where the user is.
function markStep() {
  const links = [...document.querySelectorAll("nav a")];
  const top = (link) => document.querySelector(link.hash).getBoundingClientRect().top;
  const current = links.findLast((link) => top(link) < innerHeight / 3) ?? links[0];
  for (const link of links) link.setAttribute("aria-current", link === current ? "step" : "false");
}
addEventListener("scroll", markStep, { passive: true });
markStep();
