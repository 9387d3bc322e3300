// The Authentication page: line numbers, suggestions, and the test's result without a reload.

function numberLines(box, gutter) {
  let faulty = gutter.dataset.faulty.split(" ").filter(Boolean).map(Number);
  const draw = () => {
    const numbers = box.value.split("\n").map((_, index) => {
      const number = document.createElement("span");
      number.textContent = index + 1;
      number.classList.toggle("bad", faulty.includes(index + 1));
      return number;
    });
    gutter.replaceChildren(...numbers);
    gutter.scrollTop = box.scrollTop;
  };
  box.addEventListener("input", () => {
    faulty = [];
    draw();
  });
  box.addEventListener("scroll", () => (gutter.scrollTop = box.scrollTop));
  draw();
  if (faulty.length) {
    const lines = box.value.split("\n").slice(0, faulty[0]);
    const end = lines.join("\n").length;
    box.setSelectionRange(end - lines.at(-1).length, end);
  }
}

const byId = (id) => document.getElementById(id);
const valueOf = (field) => (field.type === "checkbox" ? field.checked : field.value);

function choose(select, value) {
  if (![...select.options].some((option) => option.value === value)) select.add(new Option(value, value));
  select.value = value;
  select.dispatchEvent(new Event("input", { bubbles: true }));
}

function offerSuggestions() {
  for (const button of document.querySelectorAll("[data-suggests]")) {
    button.hidden = false;
    button.onclick = () => choose(byId(button.dataset.for), button.dataset.suggests);
  }
}

function replaceMapping(fresh) {
  const changed = [...byId("mapping").querySelectorAll("select")].filter((each) => !each.selectedOptions[0].defaultSelected);
  byId("mapping").replaceWith(fresh);
  for (const { id, value } of changed) if (byId(id)) choose(byId(id), value);
  offerSuggestions();
}

function watchTests(form, result) {
  let awaitNewTestUntil = 0;
  let sentValues = null;
  form.addEventListener("submit", ({ submitter }) => {
    if (submitter?.id !== "test") return;
    awaitNewTestUntil = Date.now() + 30_000;
    sentValues = new Map([...form.elements].map((field) => [field, valueOf(field)]));
  });

  // The test's own tab saved the form, so this page's draft is out of date.
  const showSavedDraft = async () => {
    const detail = { values: sentValues, waits: [] };
    form.dispatchEvent(new CustomEvent("stagedoor:saved", { bubbles: true, detail }));
    await Promise.all(detail.waits);
    location.replace(`${result.dataset.url}?done=saved#testing`);
  };
  const look = async () => {
    const answer = await fetch(result.dataset.url, { headers: { "X-Form-Token": form.elements.form_token.value } });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const latest = page.getElementById("test-result");
    const shown = result.dataset;
    if (!latest || (latest.dataset.test === shown.test && latest.dataset.status === shown.status)) return;
    const isSameDraft = page.getElementById("draft").elements.revision.value === form.elements.revision.value;
    if (sentValues && !isSameDraft) return showSavedDraft();
    [awaitNewTestUntil, sentValues] = [0, null];
    Object.assign(shown, latest.dataset);
    result.replaceChildren(...latest.childNodes);
    if (isSameDraft) replaceMapping(page.getElementById("mapping"));
    byId("switch").replaceWith(page.getElementById("switch"));
    showCopyButtons();
  };
  const poll = async () => {
    if (result.dataset.status === "pending" || Date.now() < awaitNewTestUntil) {
      await look().catch(() => {}); // The next poll tries again.
    }
    setTimeout(poll, 1000);
  };
  poll();
}

if (byId("draft")) {
  numberLines(byId("options"), document.querySelector(".gutter"));
  watchTests(byId("draft"), byId("test-result"));
  offerSuggestions();
  byId("draft").addEventListener("input", () => (byId("unsaved").hidden = false));
  // This page may be the answer to a POST, and reloading it should not post again.
  history.replaceState(null, "", byId("test-result").dataset.url + location.hash);
}
