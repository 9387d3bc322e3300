// Asks the browser for a passkey, new or known, and posts its answer with the form.
(() => {
  const form = document.querySelector("[data-passkey]");
  if (!window.PublicKeyCredential) return;
  form.querySelector(".actions").hidden = false;
  form.querySelector("[data-unsupported]").hidden = true;

  const bytes = (text) => Uint8Array.from(text, (letter) => letter.charCodeAt(0));
  const decoded = (text) => bytes(atob(text.replace(/-/g, "+").replace(/_/g, "/")));
  const encoded = (buffer) =>
    btoa(String.fromCharCode(...new Uint8Array(buffer))).replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");

  function ask() {
    const publicKey = JSON.parse(form.dataset.passkey);
    publicKey.challenge = bytes(publicKey.challenge);
    if (!publicKey.user) return navigator.credentials.get({ publicKey });
    for (const each of [publicKey.user, ...publicKey.excludeCredentials]) each.id = decoded(each.id);
    return navigator.credentials.create({ publicKey });
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const trouble = form.querySelector("[role=alert]");
    trouble.hidden = true;
    try {
      const { id, type, response } = await ask();
      const parts = {};
      for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature"]) {
        if (response[name]) parts[name] = encoded(response[name]);
      }
      form.elements.credential.value = JSON.stringify({ id, rawId: id, type, response: parts });
      form.submit();
    } catch (error) {
      trouble.hidden = false; // They cancelled, or have none for this site.
    }
  });
})();
