// Offers the browser's time zone wherever a date is taken, and shows end dates in it.
(() => {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  for (const input of document.querySelectorAll("input[name=time_zone][data-unchosen]")) {
    input.value = input.defaultValue = zone;
  }
  for (const place of zone === "UTC" ? [] : document.querySelectorAll("[data-local-time]")) {
    const how = { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" };
    place.textContent = ` (${new Date(place.dataset.localTime).toLocaleString("en-GB", how)} in ${zone})`;
  }
})();
