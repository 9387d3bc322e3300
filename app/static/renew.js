// Keeps a Stagedoor session renewed without ever reloading the page. See docs/integration.md.
(() => {
  "use strict";

  const script = document.currentScript;
  const service = new URL("..", script.src);
  const sessionUrl = script.dataset.sessionUrl || new URL("sessions/current", service);
  const activityUrl = script.dataset.activityUrl || `${sessionUrl}`.replace(/\/?(\?|$)/, "/activity$1");
  const exchangeUrl = script.dataset.exchangeUrl;
  const SHARED = `stagedoor:${service}`;
  const TICK_MS = 250;
  const FRAME_PATIENCE_MS = 10_000;
  const RECHECK_MS = 3_000;
  const RETRY_MS = 2_000;
  // The service puts the reader's language here, and into each text that is marked.
  const LANGUAGE = "en";
  const _ = (text) => text;
  const WORDS = {
    due: [_("Your session is about to end."), _("Stay signed in")],
    idle: [_("You have been idle, so your session is about to end."), _("Stay signed in")],
    expired: [_("Your session has ended. Sign in again to keep your work on this page."), _("Sign in")],
    changed: [_("Someone else signed in, so your session has ended. Sign in as yourself to keep your work."), _("Sign in")],
  };

  let session = null; // The latest session known to belong to this page's user.
  let isLive = false;
  let isSomeoneElse = false;
  let skew = 0; // The server's clock minus ours.
  let checkedAt = 0;
  let hasLoaded = false;
  let retryAt = 0;
  let isBusy = false;
  let exchanging = null;
  let frame = null;
  let popup = null;
  let banner = null;

  const now = () => Date.now() + skew;
  const expiry = () => Date.parse(session.expires_at);
  const absoluteExpiry = (of = session) => Date.parse(of.idle?.absolute_expires_at ?? of.expires_at);
  const idleLeft = () => Date.parse(session.idle.expires_at) - now();
  const tell = (name, detail) => window.dispatchEvent(new CustomEvent(`stagedoor:${name}`, { detail }));
  const channel = new BroadcastChannel(SHARED);

  // One try for each expiry, shared by all tabs. That is also why no IdP can cause a loop.
  const attempt = {
    inMemory: null,
    get current() {
      let saved = this.inMemory;
      try {
        saved = JSON.parse(localStorage.getItem(SHARED)) ?? saved;
      } catch {} // Storage is blocked, so each tab looks after itself.
      return saved?.id === session.id && Math.abs(saved.expiry - absoluteExpiry()) < 1000 ? saved : null;
    },
    save(attempted) {
      this.inMemory = attempted;
      try {
        localStorage.setItem(SHARED, JSON.stringify(attempted));
      } catch {}
    },
    askThePersonAt(time) {
      this.save({ id: session.id, expiry: absoluteExpiry(), askAt: time });
    },
  };

  // When the person last typed, clicked or scrolled. It is kept for the site's next page too.
  const input = {
    inMemory: 0,
    get at() {
      try {
        return Math.max(this.inMemory, Number(localStorage.getItem(`${SHARED}:input`)));
      } catch {
        return this.inMemory;
      }
    },
    note({ isTrusted }) {
      if (!isTrusted || now() - this.inMemory < 1000) return;
      this.inMemory = now();
      try {
        if (session?.idle) localStorage.setItem(`${SHARED}:input`, this.inMemory);
      } catch {}
    },
  };

  // Once a quarter of the period has passed, so there are four reports in each at most.
  function hasActivityToReport() {
    const period = session.idle.seconds * 1000;
    return input.at > Date.parse(session.idle.expires_at) - period && idleLeft() < period * 0.75;
  }

  const isUntouched = () => session.idle && now() - input.at > session.idle.seconds * 1000;
  const isAboutToIdle = () =>
    session.idle && expiry() < absoluteExpiry() && idleLeft() < Math.min(120_000, session.idle.seconds * 250);

  async function getJson(url, method = "GET") {
    const answer = await fetch(url, {
      method,
      credentials: "include",
      cache: "no-store",
      headers: { Accept: "application/json" },
      signal: AbortSignal.timeout(10_000),
    });
    // The header has whole seconds, so only a larger difference counts as clock skew.
    const difference = Date.parse(answer.headers.get("Date")) - Date.now();
    skew = Math.abs(difference) > 3000 ? difference + 500 : 0;
    if (answer.status === 401) return null;
    if (!answer.ok) throw new Error(`${url} answered ${answer.status}`);
    return answer.json();
  }

  // Only the server's answer is trusted. A message just prompts us to ask it.
  async function check({ reportsActivity = false } = {}) {
    await exchanging;
    const latest = await (reportsActivity ? getJson(activityUrl, "POST") : getJson(sessionUrl));
    checkedAt = Date.now();
    const before = session;
    const wasLive = isLive;
    isLive = latest !== null && (!before || latest.user.id === before.user.id);
    if (!isLive) {
      if (latest) noteSomeoneElse();
      if (wasLive) tell("ended", before);
      return;
    }
    session = latest;
    isSomeoneElse = false;
    if (before && (!wasLive || absoluteExpiry(latest) !== absoluteExpiry(before))) tell("renewed", latest);
  }

  function noteSomeoneElse() {
    if (!isSomeoneElse) tell("user-changed", session);
    isSomeoneElse = true;
  }

  function renewUrl(mode) {
    const query = { mode, origin: location.origin, user: session.user.id, ask_again: isSomeoneElse };
    return new URL(`saml/saml_renew?${new URLSearchParams(query)}`, service);
  }

  function openWindow() {
    popup = window.open(renewUrl("window"), "stagedoor-renewal", "popup,width=520,height=680");
    return popup !== null;
  }

  async function renew() {
    await check();
    if (!isLive || !isDue() || attempt.current) return;
    const { method, renewal, renewable = method === "saml" } = await getJson(new URL("auth/method", service));
    const left = expiry() - now();
    if (!renewable) return attempt.askThePersonAt(absoluteExpiry());
    // A frame that is forbidden or stuck on a login form says nothing, so it gets a deadline.
    attempt.askThePersonAt(now() + Math.min(FRAME_PATIENCE_MS, left / 2));
    if (renewal === "window") {
      if (!openWindow()) attempt.askThePersonAt(0);
      return;
    }
    frame?.remove();
    frame = Object.assign(document.createElement("iframe"), { hidden: true, title: "Session renewal" });
    // The IdP's page may run and post, but never navigate this one away from unsaved work.
    frame.sandbox = "allow-scripts allow-forms allow-same-origin";
    frame.src = renewUrl("iframe");
    document.body.append(frame);
  }

  function isDue() {
    const renewAt = Date.parse(session.renew_at);
    return now() >= renewAt - Math.min(10_000, (absoluteExpiry() - renewAt) / 4);
  }

  async function step() {
    if (!hasLoaded) {
      await check();
      hasLoaded = true;
    } else if (!session?.renew_at && !session?.idle) {
      return;
    } else if (isLive && session.idle && now() < expiry() && hasActivityToReport()) {
      await check({ reportsActivity: true });
    } else if (isLive && !banner && isAboutToIdle() && Date.now() - checkedAt >= RECHECK_MS) {
      await check(); // Before warning, since another tab may be in use.
    } else if (isLive && now() >= expiry() && checkedAt + skew < expiry()) {
      await check(); // Another tab may have renewed it while this one slept.
    } else if (isLive && isDue() && now() < expiry() && !attempt.current && !isUntouched()) {
      await (navigator.locks ? navigator.locks.request(SHARED, renew) : renew());
    } else if (banner && (popup || isLive) && Date.now() - checkedAt >= RECHECK_MS) {
      await check(); // Some IdPs cut a window off from its opener, and then no message comes.
    }
  }

  function whatToSay() {
    if (!session?.renew_at && !session?.idle) return null;
    if (isSomeoneElse) return "changed";
    if (!isLive || now() >= expiry()) return "expired";
    if (isAboutToIdle() || (isDue() && !attempt.current && isUntouched())) return "idle";
    return isDue() && attempt.current && now() >= attempt.current.askAt ? "due" : null;
  }

  function showBanner() {
    const reason = whatToSay();
    if (reason === (banner?.dataset.reason ?? null)) return;
    if (!reason) {
      banner.remove();
      banner = popup = null;
      return;
    }
    banner ??= makeBanner();
    banner.dataset.reason = reason;
    [banner.firstChild.textContent, banner.lastChild.textContent] = WORDS[reason];
  }

  // Styled through the DOM, which a site's Content-Security-Policy does not forbid.
  function makeBanner() {
    const box = Object.assign(document.createElement("div"), { id: "stagedoor-banner", lang: LANGUAGE });
    const button = Object.assign(document.createElement("button"), { type: "button" });
    // A click is input, which is all that an idle session needs.
    button.onclick = () => box.dataset.reason !== "idle" && openWindow();
    box.setAttribute("role", "alert");
    box.style.cssText = `position:fixed;z-index:2147483647;inset:auto 16px 16px;margin:auto;box-sizing:border-box;
      width:fit-content;display:flex;flex-wrap:wrap;gap:8px 16px;align-items:center;padding:12px 16px;
      border-radius:10px;background:#1c1c28;color:#fff;font:15px/1.4 system-ui,sans-serif;box-shadow:0 4px 20px #0006`;
    button.style.cssText = `padding:8px 14px;border:0;border-radius:6px;background:#ffd479;color:#1c1c28;
      font:inherit;font-weight:600;cursor:pointer`;
    box.append(document.createElement("span"), button);
    return document.body.appendChild(box);
  }

  async function tick() {
    if (!document.body) return;
    if (!isBusy && Date.now() >= retryAt) {
      isBusy = true;
      await step().catch((error) => {
        console.warn("Stagedoor:", error);
        retryAt = Date.now() + RETRY_MS;
      });
      isBusy = false;
    }
    if (!isBusy) showBanner();
  }

  // The window may have opened a new session, for which the site needs a new token.
  function exchange(code) {
    const body = JSON.stringify({ code, user_id: session.user.id });
    const headers = { "Content-Type": "application/json" };
    const posting = fetch(exchangeUrl, { method: "POST", headers, body, signal: AbortSignal.timeout(10_000) });
    exchanging = posting.catch((error) => console.warn("Stagedoor:", error));
  }

  async function onOutcome(status) {
    if (!session) return;
    // After these, asking the person before the session ends would not extend it.
    const isSettled = ["renewed", "not_extended", "sso_not_active"].includes(status);
    attempt.askThePersonAt(isSettled ? absoluteExpiry() : 0);
    await check().catch(() => {});
    if (status === "user_changed" && !isLive) noteSomeoneElse();
    showBanner();
  }

  window.addEventListener("message", ({ origin, source, data }) => {
    const isOurs = source !== null && (source === frame?.contentWindow || source === popup);
    if (origin !== service.origin || !isOurs || data?.type !== "stagedoor:renewal") return;
    frame?.remove();
    frame = null;
    if (exchangeUrl && data.code && session) exchange(data.code);
    onOutcome(data.status).then(() => channel.postMessage(data.status));
  });
  channel.onmessage = async ({ data: status }) => {
    await check().catch(() => {});
    if (status === "user_changed" && session && !isLive) noteSomeoneElse();
    showBanner();
  };
  for (const name of ["keydown", "pointerdown", "pointermove", "wheel", "click"]) {
    window.addEventListener(name, (event) => input.note(event), { capture: true, passive: true });
  }
  window.addEventListener("focus", () => banner && check().then(showBanner, () => {}));

  // The clock is read afresh at every tick, since a timer set before a laptop slept fires late.
  setInterval(tick, TICK_MS);
  tick();
})();
