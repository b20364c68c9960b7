// Sorts and filters the table, and opens the report that the address names.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const reports = new Map(Object.entries(data.reports));
  const table = byId("services");
  const services = [...table.tBodies];
  const headings = [...table.tHead.rows[0].cells];
  document.documentElement.classList.add("live");

  function sortBy(heading) {
    const values = new Map(
      services.map((service) => [service, JSON.parse(service.rows[0].cells[heading.cellIndex].dataset.order)]),
    );
    const isText = [...values.values()].some((value) => typeof value === "string");
    const before = heading.getAttribute("aria-sort");
    const rising = before ? before === "descending" : isText;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const compare = (one, other) => {
      const [a, b] = [values.get(one), values.get(other)];
      if (a === null || b === null) return (a === null) - (b === null); // unknown comes last either way
      return (isText ? a.localeCompare(b, "en", { numeric: true }) : a - b) * (rising ? 1 : -1);
    };
    table.append(...[...services].sort(compare));
  }
  headings.forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));

  byId("filter").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    for (const service of services) service.hidden = !service.dataset.name.toLowerCase().includes(wanted);
  });

  function unpacked(text) {
    const bytes = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  }

  let scripts;
  const named = () => decodeURIComponent(location.hash.slice(1));
  async function show() {
    const name = named();
    const holder = byId("report");
    holder.hidden = !reports.has(name);
    byId("fleet").hidden = !holder.hidden;
    for (const frame of holder.querySelectorAll("iframe")) {
      URL.revokeObjectURL(frame.src);
      frame.remove();
    }
    if (holder.hidden) return;
    holder.querySelector("b").textContent = name;
    scripts ??= Promise.all(data.scripts.map(unpacked));
    const [report, shared] = await Promise.all([unpacked(reports.get(name)), scripts]);
    if (name !== named()) return;
    const page = report.replace(/<shared-script (\d+)>/g, (_, at) => `<${"script"}>${shared[at]}</${"script"}>`);
    const frame = document.createElement("iframe");
    frame.title = name;
    frame.src = URL.createObjectURL(new Blob([page], { type: "text/html" }));
    holder.append(frame);
  }
  addEventListener("hashchange", show);
  show();
})();
