
const POLL_MILLISECONDS = 1000, PATIENCE_MILLISECONDS = 4000;
const READERS_OWN = ["open", "hidden", "aria-pressed"];
let heardAt = new Date(), ended = false;

// Make `old`'s children like `fresh`'s while touching only what differs, so that scroll, focus and selection stay.
function patch(old, fresh) {
  const selection = getSelection(), children = [...fresh.childNodes];
  children.forEach((wanted, place) => {
    const held = old.childNodes[place] ?? null;
    const node = wanted.id ? [...old.children].find((child) => child.id === wanted.id) : held?.id ? null : held;
    if (node?.nodeName !== wanted.nodeName) return void old.insertBefore(wanted, held);
    while (old.childNodes[place] !== node) old.childNodes[place].remove();
    if (node.nodeType === Node.ELEMENT_NODE) {
      for (const { name } of [...node.attributes]) if (!wanted.hasAttribute(name) && !READERS_OWN.includes(name)) node.removeAttribute(name);
      for (const { name, value } of wanted.attributes) if (node.getAttribute(name) !== value && name !== "open") node.setAttribute(name, value);
      patch(node, wanted);
    } else if (node.data !== wanted.data && (selection.isCollapsed || !selection.containsNode(node, true))) {
      node.data = wanted.data;
    }
  });
  while (old.childNodes.length > children.length) old.lastChild.remove();
}

function fill(id, html) {
  patch(document.getElementById(id), Object.assign(document.createElement("template"), { innerHTML: html }).content);
}

// A daemon that is killed or frozen cannot say so, and nothing that it said last may pass for the present.
function showSilence() {
  const banner = document.getElementById("ended"), since = heardAt.toLocaleString();
  banner.hidden = false;
  banner.textContent = ended
    ? `bidlens has exited. These were its figures on ${since}; the page will follow the run if it is started again.`
    : `bidlens no longer answers: it may be frozen, killed or out of reach. These figures are from ${since}, ` +
      `and more may have been spent since. "bidlens status" on the run's folder has the latest.`;
  if (ended) return;
  document.body.classList.add("stale");
  for (const tile of document.querySelectorAll("#tile-bidding, #tile-progress")) {
    tile.replaceChildren(tile.firstChild, Object.assign(document.createElement("strong"), { textContent: "Unknown" }));
  }
}

function show(news) {
  [heardAt, ended] = [new Date(), news.last];
  document.getElementById("ended").hidden = true;
  document.body.classList.remove("stale");
  fill("panel", news.panel);
  if (!news.body) return;
  fill("body", news.body);
  document.getElementById("body").dataset.version = news.version;
  for (const input of document.querySelectorAll("input")) if (input.typedIn) advise(input);
  showView();
}

async function poll() {
  const { source, version } = document.getElementById("body").dataset;
  let news;
  try {
    const answer = await fetch(`${source}/news?seen=${version}`, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
    if (answer.status === 404) return location.assign("/"); // Another run has this address now.
    news = await answer.json();
  } catch (error) {
    ended &&= error.name !== "TimeoutError"; // Something listens again, and does not answer.
  }
  setTimeout(poll, POLL_MILLISECONDS);
  if (news) show(news);
  else showSilence();
}

setTimeout(poll, POLL_MILLISECONDS);
