// The map's tooltip, labels, search and selection. Users' text is only ever set as text, and never as markup.
"use strict";
(async () => {
  const REACH_PX = 12; // How near the pointer must be to a place. For a line it is half of that.
  const MAX_MATCHES = 8;
  const MAX_NAMES = 60;
  const MAX_LABELS = 300;
  const LABEL_RISES = [16, -3, 30, -17]; // Pixels from a station up to the top of its label, best first.
  const ZOOMED_SPAN_M = 500;

  const byId = (id) => document.getElementById(id);
  const { document: bokehDocument, places, lines } = JSON.parse(byId("street-map-data").textContent);
  const [frame, tip, labels, panel] = ["map-frame", "map-tip", "map-labels", "map-details"].map(byId);
  const [search, matchList] = ["map-search", "map-matches"].map(byId);

  document.body.classList.add("live");
  Bokeh.logger.set_level("warn");
  await Bokeh.embed.embed_item(bokehDocument);
  const view = Bokeh.index.roots[0];
  const layers = new Map(view.model.renderers.map((renderer) => [renderer.name, renderer]));
  const stations = places.filter((place) => place.isStation).reverse(); // Donors first.
  let selected = null;

  for (const place of places) place.children = [];
  for (const place of places) places[place.parent]?.children.push(place);
  for (const line of lines) if (line.child !== null) places[line.child].line = line;

  function element(tag, text = "") {
    const made = document.createElement(tag);
    made.textContent = text;
    return made;
  }

  function detailsTable(item) {
    const table = element("table");
    for (const [label, text] of item.details) table.insertRow().append(element("th", label), element("td", text));
    return table;
  }

  function nameButton(place) {
    const button = element("button", place.name);
    button.type = "button";
    button.addEventListener("click", () => goTo(place));
    return button;
  }

  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
  const isShown = (item) => layers.get(item.layer).visible;
  const onScreen = ([x, y]) => [view.frame.x_scale.compute(x), view.frame.y_scale.compute(y)];

  // What is under the pointer.

  function distanceToSegment([x, y], [x0, y0], [x1, y1]) {
    const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
    const part = Math.min(Math.max(along, 0), 1);
    return Math.hypot(x - x0 - part * (x1 - x0), y - y0 - part * (y1 - y0));
  }

  function distanceToLine(pointer, line) {
    const [xs, ys] = line.axes;
    const points = xs.map((x, i) => onScreen([x, ys[i]]));
    return Math.min(...points.slice(1).map((point, i) => distanceToSegment(pointer, points[i], point)));
  }

  function distanceToPlace([x, y], place) {
    const [placeX, placeY] = onScreen(place.at);
    return Math.hypot(x - placeX, y - placeY) - (place.isStation ? REACH_PX / 3 : 0); // Stations are drawn on top.
  }

  function nearest(items, distance, reach) {
    let best = null;
    for (const item of items.filter(isShown)) {
      const apart = distance(item);
      if (apart <= reach) [best, reach] = [item, apart];
    }
    return best;
  }

  function pointerOf(event) {
    const box = frame.getBoundingClientRect();
    const pointer = [event.clientX - box.left, event.clientY - box.top];
    return view.frame.bbox.contains(...pointer) ? pointer : null;
  }

  function itemAt(pointer) {
    const place = nearest(places, (one) => distanceToPlace(pointer, one), REACH_PX);
    return place ?? nearest(lines, (one) => distanceToLine(pointer, one), REACH_PX / 2);
  }

  function showTip(event) {
    const pointer = event.buttons || event.pointerType === "touch" ? null : pointerOf(event);
    const item = pointer && itemAt(pointer);
    tip.hidden = !item;
    if (!item) return;
    tip.replaceChildren(detailsTable(item));
    const [x, y] = pointer;
    const fitsBelow = y + REACH_PX + tip.offsetHeight < frame.clientHeight;
    tip.style.left = `${Math.max(Math.min(x + REACH_PX, frame.clientWidth - tip.offsetWidth), 0)}px`;
    tip.style.top = `${fitsBelow ? y + REACH_PX : y - REACH_PX - tip.offsetHeight}px`;
  }

  // Labels. Each takes a free corner of its station, or else is left out, until the map is zoomed in.

  function placeLabels() {
    const { left, right, top, bottom } = view.frame.bbox;
    const taken = [];
    labels.replaceChildren();
    for (const place of new Set([...(selected?.at ? [selected] : []), ...stations.filter(isShown)])) {
      const [x, y] = onScreen(place.at);
      if (x < left || x > right || y < top || y > bottom || taken.length >= MAX_LABELS) continue;
      const text = place.name.length > 28 ? `${place.name.slice(0, 27)}\u2026` : place.name;
      const width = 6.5 * text.length + 4;
      const starts = [x + 7, x - 7 - width];
      const corners = LABEL_RISES.flatMap((rise) => starts.map((start) => ({ start, end: start + width, up: y - rise })));
      const isFree = (box) => !taken.some((other) => box.start < other.end && other.start < box.end && Math.abs(box.up - other.up) < 14);
      const box = corners.find((one) => one.start >= left && one.end <= right && one.up >= top && isFree(one));
      if (!box) continue;
      taken.push(box);
      const label = element("span", text);
      Object.assign(label.style, { left: `${box.start}px`, top: `${box.up}px` });
      labels.append(label);
    }
  }

  // Selection.

  function dependantsOf(place) {
    const behind = [...place.children];
    for (const one of behind) behind.push(...one.children);
    return behind;
  }

  function ancestorsOf(place) {
    const above = [];
    for (let one = places[place.parent]; one; one = places[one.parent]) above.push(one);
    return above;
  }

  function namesParagraph(sentence, named) {
    const paragraph = element("p", sentence);
    paragraph.append(...named.slice(0, MAX_NAMES).map(nameButton));
    if (named.length > MAX_NAMES) paragraph.append(` and ${named.length - MAX_NAMES} more`);
    return paragraph;
  }

  function relationsOf(place, related) {
    if (!place.isStation) return related.length ? [namesParagraph("It depends on: ", related)] : [];
    if (!related.length) return [element("p", "Nothing depends on it.")];
    const relays = related.filter((one) => one.isStation);
    const points = related.filter((one) => !one.isStation);
    const sentence = `${counted(points.length, "UE")} and ${counted(relays.length, "relay")} depend on it: `;
    return [namesParagraph(sentence, [...relays, ...points])];
  }

  function highlight(marked, markedLines) {
    const [xs, ys] = [0, 1].map((axis) => markedLines.map((line) => line.axes[axis]));
    const [x, y] = [0, 1].map((axis) => marked.map((place) => place.at[axis]));
    layers.get("selected links").data_source.data = { xs, ys };
    layers.get("selected places").data_source.data = { x, y };
  }

  function select(item) {
    selected = item;
    panel.hidden = !item;
    tip.hidden = true;
    if (!item) return highlight([], []);
    const close = element("button", "Close");
    close.className = "close";
    close.addEventListener("click", () => select(null));
    panel.replaceChildren(close, detailsTable(item));
    if (!item.at) return highlight([], [item]);
    const related = item.isStation ? dependantsOf(item) : ancestorsOf(item);
    panel.append(...item.notes.map((note) => element("p", note)), ...relationsOf(item, related));
    const linked = item.isStation ? related : [item, ...related];
    highlight([item, ...related], linked.map((place) => place.line).filter(Boolean));
  }

  function goTo(place) {
    const ranges = [view.model.x_range, view.model.y_range];
    const zoom = Math.min(ZOOMED_SPAN_M / ranges[0].span, 1);
    ranges.forEach((range, axis) => {
      const half = (zoom * range.span) / 2;
      range.have_updated_interactively = true; // Or else Bokeh fits the range to the data again.
      range.setv({ start: place.at[axis] - half, end: place.at[axis] + half });
    });
    matchList.replaceChildren();
    select(place);
  }

  // Search.

  const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();

  function matches() {
    const wanted = folded(search.value);
    const rank = (place) => 2 * Number(folded(place.name) !== wanted) + Number(!place.isStation);
    return wanted ? places.filter((place) => folded(place.name).includes(wanted)).sort((a, b) => rank(a) - rank(b)) : [];
  }

  function showMatches() {
    const found = matches();
    matchList.replaceChildren(...found.slice(0, MAX_MATCHES).map(nameButton));
    if (found.length > MAX_MATCHES) matchList.append(` and ${found.length - MAX_MATCHES} more`);
    if (search.value.trim() && !found.length) matchList.append("No site or UE has that in its name.");
  }

  let pressedAt = null;
  frame.addEventListener("pointermove", showTip);
  frame.addEventListener("pointerleave", () => (tip.hidden = true));
  frame.addEventListener("pointerdown", (event) => (pressedAt = pointerOf(event)), true);
  frame.addEventListener("pointerup", (event) => {
    const pointer = pointerOf(event);
    const isTap = pointer && pressedAt && Math.hypot(pointer[0] - pressedAt[0], pointer[1] - pressedAt[1]) < 5;
    if (isTap) select(itemAt(pointer));
  }, true);
  search.addEventListener("input", showMatches);
  search.addEventListener("keydown", (event) => event.key === "Enter" && matches().length && goTo(matches()[0]));
  document.addEventListener("keydown", (event) => event.key === "Escape" && select(null));
  view.repainted.connect(placeLabels);
  placeLabels();
})();
