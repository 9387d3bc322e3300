// Tells the page that asked how its renewal ended. The server has checked the origin.
(() => {
  const { status, origin } = document.currentScript.dataset;
  const isFramed = window.parent !== window;
  const asker = isFramed ? window.parent : window.opener;
  const code = new URLSearchParams(location.search).get("code");
  asker?.postMessage({ type: "stagedoor:renewal", status, ...(code && { code }) }, origin);
  if (!isFramed && status === "renewed") window.close();
})();
