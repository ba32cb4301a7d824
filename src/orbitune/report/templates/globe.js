// The report's globe, in parallel projection on a canvas. report/globe.py packs its data.
// Vectors are Earth-fixed and in Earth radii, and time is in minutes from the start of the span.
"use strict";
(async () => {
  const RAD = Math.PI / 180;
  const TURN = 2 * Math.PI;
  const EARTH_RATE_RAD_MIN = 4.37526951e-3;
  const INK = "#1c2733", SEA = "#dcebf7", LAND = "#fbf8ec", BORDER = "#94a0ab";
  const ACCESS = "#ffd21f", NO_ACCESS = "#4a5866", NIGHT = "rgba(20, 35, 70, 0.13)";
  const CLOSEST = 0.004; // the closest zoom, as `view.reach`: about 25 km
  const FEW_SATELLITES = 60, FEW_TARGETS = 50, MAX_OPTIONS = 3000;
  const MOUSE_PICK_PX = 14, FINGER_PICK_PX = 30; // how far from a target or satellite a click or tap still picks it
  const TAP_SLIP_PX = 10; // a pointer that moves farther than this is dragging

  const part = (name) => document.getElementById(`globe-${name}`);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const direction = (lat, lon) => [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
  const counted = (count) => count.toLocaleString("en");

  // What the search takes these characters for. Unicode does not decompose them into a letter and an accent.
  const PLAIN_FORMS = {
    ø: "o", ł: "l", ß: "ss", æ: "ae", œ: "oe", đ: "d", ð: "d", þ: "th", ı: "i", ħ: "h", ŧ: "t", ŋ: "n", ə: "e", ς: "σ",
    "’": "'", "‘": "'", "ʻ": "'",
  };

  /** The text as the search compares it: without case or accents, and with one space for any spaces or hyphens. */
  function plain(text) {
    const letters = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
    return letters.replace(/[^ -~]/g, (letter) => PLAIN_FORMS[letter] ?? letter).replace(/[\s\p{Pd}]+/gu, " ").trim();
  }

  // Reading the data

  function inflated(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
  }

  /** The inverse of `_packed` in globe.py. The typed array wraps the running sum to 16 bits. */
  async function unpacked(text, Type) {
    const bytes = new Uint8Array(await inflated(text).arrayBuffer());
    const values = new Type(bytes.length / 2);
    for (let i = 0; i < values.length; i++) {
      values[i] = (i ? values[i - 1] : 0) + bytes[i] + 256 * bytes[values.length + i];
    }
    return values;
  }

  /** Lists of unit vectors, from all longitudes followed by all latitudes. */
  async function outlines(text, sizes) {
    const values = await unpacked(text, Int16Array);
    const scale = Math.PI / 32767, half = values.length / 2;
    let at = 0;
    const next = () => direction(values[half + at] * scale, values[at++] * scale);
    return sizes.map((size) => Array.from({ length: size }, next));
  }

  /** Targets from the scene's rows. `access` has the ticks at which passes start and end, for drawn targets only. */
  function targetsOf(objective, rows, access) {
    let at = 0;
    return rows.map(([name, place, lat, lon, count, rank, ...values]) => ({
      name,
      rank,
      label: name ? `${name} (${place})` : place,
      up: direction(lat * RAD, lon * RAD),
      ticks: access?.subarray(at, (at += count)),
      metrics: values.map((value, i) => [objective.metricLabels[i], value]),
    }));
  }

  if (!window.DecompressionStream) return; // an old browser keeps the still pictures
  const data = JSON.parse(part("data").textContent);
  const scene = await inflated(data.scene).json();
  const fleet = scene.satellites;
  const tracks = await unpacked(data.tracks, Int16Array);
  const land = await outlines(data.land, scene.landSizes);
  const borders = await outlines(data.borders, scene.borderSizes);
  for (const [n, objective] of scene.objectives.entries()) {
    objective.targets = targetsOf(objective, objective.targets, await unpacked(data.access[n], Uint16Array));
    objective.ranked = [...objective.targets, ...targetsOf(objective, objective.undrawn)].sort((a, b) => a.rank - b.rank);
  }

  // `reach` is the distance from the middle of the view to its nearest side.
  const view = { lat: 0, lon: 0, reach: 1 };
  // `chosen` is the selected target, or null while the search matches none. `satellite` is the index of a satellite
  // that was clicked after that, and `pointer` is the mouse's position over the canvas.
  const state = { minutes: 0, playing: false, objective: null, chosen: null, satellite: null, pointer: null };

  // Positions and access at a given time

  function earthFixed([x, y, z], minutes) {
    const angle = scene.siderealRad + EARTH_RATE_RAD_MIN * minutes;
    return [Math.cos(angle) * x + Math.sin(angle) * y, Math.cos(angle) * y - Math.sin(angle) * x, z];
  }

  /** Satellite n's position, by Lagrange interpolation between the nearest knots, or null once it has decayed. */
  function position(n, minutes) {
    const size = Math.min(scene.stencil, fleet.knots[n]);
    if (size < 3 || minutes >= (fleet.endsMin[n] ?? Infinity)) return null;
    const at = (minutes / scene.spanMin) * (scene.knots - 1);
    const first = clamp(Math.floor(at) - scene.stencil / 2 + 1, 0, fleet.knots[n] - size);
    const teme = [0, 0, 0];
    for (let i = first; i < first + size; i++) {
      let weight = fleet.units[n];
      for (let j = first; j < first + size; j++) if (j !== i) weight *= (at - j) / (i - j);
      for (let axis = 0; axis < 3; axis++) teme[axis] += weight * tracks[(3 * n + axis) * scene.knots + i];
    }
    return earthFixed(teme, minutes);
  }

  function sunDirection(minutes) {
    const [first, last] = scene.sunTeme;
    return earthFixed(first.map((x, axis) => x + ((last[axis] - x) * minutes) / scene.spanMin), minutes);
  }

  /** Whether a target has access now. Its ticks alternate between start and end, so an odd number then lie in the past. */
  function hasAccess({ ticks }) {
    const tick = Math.min((state.minutes / scene.spanMin) * scene.ticks, scene.ticks - 0.5);
    let low = 0, high = ticks.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (ticks[middle] <= tick) low = middle + 1;
      else high = middle;
    }
    return low % 2 === 1;
  }

  /** The angle at the Earth's center from the nadir to the footprint's edge. */
  function footprintRad([mask, sinOffNadir, sinHalfSwath, perRange], radius) {
    let angle = Math.acos(Math.min(Math.cos(mask) / radius, 1)) - mask;
    if (sinOffNadir && radius * sinOffNadir < 1) {
      angle = Math.min(angle, Math.asin(radius * sinOffNadir) - Math.asin(sinOffNadir));
    }
    if (perRange) {
      const cosine = (radius ** 2 + 1 - perRange ** -2) / (2 * radius);
      angle = Math.min(angle, Math.acos(Math.min(Math.max(cosine, -1), 1)));
    }
    return Math.max(sinHalfSwath ? Math.min(angle, Math.asin(sinHalfSwath)) : angle, 0);
  }

  // Drawing. The origin is the middle of the canvas.

  const canvas = part("view");
  const pen = canvas.getContext("2d");
  const backdrop = document.createElement("canvas"); // the Earth, which changes only with the view
  let backdropKey, camera;

  function aimCamera() {
    const width = canvas.clientWidth, height = canvas.clientHeight;
    const radius = Math.min(width, height) / 2 / view.reach;
    const right = direction(0, view.lon + TURN / 4);
    const down = direction(view.lat - TURN / 4, view.lon);
    const near = direction(view.lat, view.lon);
    const project = (p) => ({ x: radius * dot(p, right), y: radius * dot(p, down), z: dot(p, near) });
    camera = { width, height, radius, project };
    Object.assign(canvas.dataset, { latDeg: view.lat / RAD, lonDeg: view.lon / RAD, radiusPx: radius });
  }

  /** Clear a canvas, with as many pixels as the screen has there, and put the origin in its middle. */
  function blank(sheet, width, height) {
    const context = sheet.getContext("2d"), ratio = window.devicePixelRatio;
    const [across, down] = [width, height].map((size) => Math.round(size * ratio));
    if (sheet.width !== across || sheet.height !== down) Object.assign(sheet, { width: across, height: down });
    context.setTransform(ratio, 0, 0, ratio, across / 2, down / 2);
    context.clearRect(-width, -height, 2 * width, 2 * height);
    return context;
  }

  function paint(context, fill, stroke, width = 1) {
    if (fill) Object.assign(context, { fillStyle: fill }).fill("evenodd");
    if (stroke) Object.assign(context, { strokeStyle: stroke, lineWidth: width }).stroke();
  }

  function circle(context, { x, y }, radius) {
    context.beginPath();
    context.arc(x, y, radius, 0, TURN);
  }

  function strokeOnGround(context, lines, color) {
    context.beginPath();
    for (const line of lines) {
      let wasVisible = false;
      for (const { x, y, z } of line.map(camera.project)) {
        if (wasVisible && z > 0) context.lineTo(x, y);
        else if (z > 0) context.moveTo(x, y);
        wasVisible = z > 0;
      }
    }
    paint(context, null, color, 0.6);
  }

  const steps = (first, last, step) => Array.from({ length: (last - first) / step + 1 }, (_, i) => first + i * step);
  const graticule = [
    ...steps(-60, 60, 30).map((lat) => steps(0, 360, 2).map((lon) => direction(lat * RAD, lon * RAD))),
    ...steps(0, 330, 30).map((lon) => steps(-90, 90, 2).map((lat) => direction(lat * RAD, lon * RAD))),
  ];

  function drawEarth() {
    const key = [view.lat, view.lon, view.reach, canvas.width, canvas.height].join();
    if (key !== backdropKey) {
      backdropKey = key;
      const context = blank(backdrop, camera.width, camera.height);
      circle(context, { x: 0, y: 0 }, camera.radius);
      paint(context, SEA, BORDER);
      for (const ring of land) {
        const points = ring.map(camera.project);
        if (!points.some(({ z }) => z > 0)) continue;
        context.beginPath();
        for (const { x, y, z } of points) {
          const toLimb = z > 0 ? 1 : camera.radius / Math.hypot(x, y); // for the part behind the Earth
          context.lineTo(x * toLimb, y * toLimb);
        }
        paint(context, LAND);
      }
      strokeOnGround(context, graticule, "rgba(93, 107, 122, 0.25)");
      strokeOnGround(context, borders, BORDER);
    }
    pen.drawImage(backdrop, -camera.width / 2, -camera.height / 2, camera.width, camera.height);
  }

  /** Trace the near side of the ground within an angle of a point: part of an ellipse, closed by the limb. */
  function traceCap({ x, y, z }, angle) {
    const { radius } = camera;
    const cos = Math.cos(angle), sin = Math.sin(angle);
    const aside = Math.hypot(x, y) / radius, bearing = Math.atan2(y, x);
    const hiddenPast = (-cos * z) / (sin * aside); // the cosine of the angle around the cap at the limb
    pen.beginPath();
    if (!(hiddenPast < 1)) {
      if (z > cos) pen.arc(0, 0, radius, 0, TURN);
      return;
    }
    const half = Math.acos(Math.max(hiddenPast, -1));
    const middle = [Math.cos(bearing), Math.sin(bearing)].map((share) => share * radius * cos * aside);
    const axes = [radius * sin * Math.abs(z), radius * sin];
    if (z > 0) pen.ellipse(...middle, ...axes, bearing, Math.PI - half, Math.PI + half);
    else pen.ellipse(...middle, ...axes, bearing, half, -half, true);
    if (hiddenPast > -1) {
      const limb = Math.acos(clamp(cos / aside, -1, 1));
      pen.arc(0, 0, radius, bearing - limb, bearing + limb);
    } else if (z < 0) {
      pen.moveTo(radius, 0); // a cap of more than a hemisphere, whose hole faces the viewer
      pen.arc(0, 0, radius, 0, TURN);
    }
  }

  function drawFootprints(satellites) {
    const caps = satellites.map(({ n, nadir, radius }) => {
      return { nadir, color: fleet.colors[n], angle: footprintRad(state.objective.sensors[n], radius) };
    });
    // The more they overlap, the fainter each is, so that the map shows through.
    const layers = caps.reduce((sum, { angle }) => sum + (1 - Math.cos(angle)) / 2, 0);
    for (const { nadir, color, angle } of caps) {
      traceCap(nadir, angle);
      pen.globalAlpha = Math.min(0.16, 0.3 / layers);
      if (layers < 20) paint(pen, color);
      pen.globalAlpha = clamp(3 / layers, 0.12, 0.7);
      paint(pen, null, color, 0.8);
    }
    pen.globalAlpha = 1;
  }

  /** Draw the targets, and return those on the near side with their positions on the canvas. */
  function drawTargets() {
    const { targets } = state.objective;
    const visible = targets.map((target) => ({ target, ...camera.project(target.up) })).filter(({ z }) => z > 0);
    const fullSize = clamp(0.19 * state.objective.spacingRad * camera.radius, 1.8, 5.5);
    for (const point of visible) {
      const isLit = hasAccess(point.target);
      const size = fullSize * (0.6 + 0.4 * point.z); // they crowd toward the limb
      circle(pen, point, isLit ? size : 0.6 * size);
      paint(pen, isLit ? ACCESS : NO_ACCESS, isLit && "#7a5c00", size / 5);
    }
    return visible;
  }

  /** Draw the satellites, and return those that the Earth does not hide. */
  function drawSatellites(satellites) {
    const visible = satellites.filter(({ x, y, z }) => z > 0 || Math.hypot(x, y) > camera.radius);
    const size = clamp(70 / Math.sqrt(satellites.length), 2, 7);
    for (const { n, x, y, nadir } of satellites.length <= FEW_SATELLITES ? visible : []) {
      if (nadir.z <= 0) continue;
      pen.beginPath();
      pen.moveTo(nadir.x, nadir.y);
      pen.lineTo(x, y);
      paint(pen, null, fleet.colors[n], 0.8);
    }
    for (const { n, x, y } of visible.sort((a, b) => a.z - b.z)) {
      pen.beginPath();
      for (const [right, down] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) pen.lineTo(x + size * right, y + size * down);
      pen.closePath();
      paint(pen, fleet.colors[n], "#fff", size / 6);
    }
    return visible;
  }

  function drawStrip(target) {
    const { ticks, label } = target ?? {};
    const strip = part("strip"), width = strip.clientWidth, height = strip.clientHeight;
    const context = blank(strip, width, height), scale = width / scene.ticks;
    context.translate(-width / 2, -height / 2);
    context.fillStyle = ACCESS;
    for (let i = 0; i < ticks?.length; i += 2) {
      context.fillRect(ticks[i] * scale, 0, Math.max((ticks[i + 1] - ticks[i]) * scale, 0.5), height);
    }
    context.fillStyle = "#fff";
    context.fillRect((state.minutes / scene.spanMin) * width - 1, 0, 2, height);
    if (!target) write("strip-name", "No target is selected");
    else write("strip-name", ticks ? `Access to ${label}` : `The page does not hold the passes over ${label}`);
  }

  // The text beside the globe. Users' names are only ever set as text.

  function write(name, text) {
    if (part(name).textContent !== text) part(name).textContent = text;
  }

  function showCard(name, rows, note) {
    write("name", name);
    write("note", note);
    const cell = (text, i) => Object.assign(document.createElement(i % 2 ? "dd" : "dt"), { textContent: text });
    part("metrics").replaceChildren(...rows.flat().map(cell));
  }

  function describe(subject) {
    if (!subject) return showCard(`No target matches “${part("find").value.trim()}”.`, [], "");
    const { target, n, radius } = subject;
    if (target) {
      const now = target.ticks ? [["Access now", hasAccess(target) ? "Yes" : "No"]] : [];
      return showCard(target.label, [...now, ...target.metrics], scene.metricsNote);
    }
    const altitude = `${counted(Math.round((radius - 1) * scene.earthRadiusKm))} km`;
    showCard(fleet.names[n], [["Altitude", altitude]], "Altitude is above the equatorial radius.");
  }

  function showTime() {
    const { targets, count, fold } = state.objective;
    const moment = new Date((Math.floor(scene.startMs / 1000) + Math.round(60 * state.minutes)) * 1000).toISOString();
    const which = `${targets.length < count ? "drawn " : ""}target${targets.length > 1 ? "s" : ""}`;
    const rule = fold > 1 ? ` by ${fold} satellites at once` : "";
    write("clock", `${moment.slice(0, 10)} ${moment.slice(11, 19)} UTC`);
    write("count", `${counted(targets.filter(hasAccess).length)} of ${counted(targets.length)} ${which} with access${rule}`);
    part("time").value = state.minutes;
    part("time").ariaValueText = part("clock").textContent;
  }

  /** The nearest target or satellite within a distance of a place on the canvas, or null. */
  function markAt(place, withinPx = MOUSE_PICK_PX) {
    let nearest = null;
    for (const mark of place ? marks : []) {
      const distance = Math.hypot(mark.x - place.x, mark.y - place.y);
      if (distance < withinPx) [nearest, withinPx] = [mark, distance];
    }
    return nearest;
  }

  let marks = [];

  function draw() {
    aimCamera();
    if (!camera.width) return; // the canvas is hidden, as it is in print
    const satellites = fleet.names.flatMap((_, n) => {
      const place = position(n, state.minutes);
      if (!place) return [];
      const radius = Math.hypot(...place);
      return { n, radius, ...camera.project(place), nadir: camera.project(place.map((x) => x / radius)) };
    });
    blank(canvas, camera.width, camera.height);
    drawEarth();
    traceCap(camera.project(sunDirection(state.minutes).map((x) => -x)), TURN / 4);
    paint(pen, NIGHT);
    if (part("footprints").checked) drawFootprints(satellites);
    marks = [...drawTargets(), ...drawSatellites(satellites)];
    const chosen = state.chosen && { target: state.chosen, ...camera.project(state.chosen.up) };
    const subject = markAt(state.pointer) ?? marks.find(({ n }) => n === state.satellite) ?? chosen;
    if (subject !== chosen || chosen?.z > 0) {
      circle(pen, subject, 10);
      paint(pen, null, INK, 1.5);
    }
    describe(subject);
    drawStrip(subject?.target ?? state.chosen);
    showTime();
  }

  let isDue = false, playedAtMs = 0;

  function redraw() {
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      if (state.playing) {
        const seconds = Math.min((performance.now() - playedAtMs) / 1000, 0.5); // a hidden tab draws no frames
        playedAtMs = performance.now();
        state.minutes = (state.minutes + seconds * part("speed").value) % scene.spanMin;
        redraw();
      }
      draw();
    });
  }

  // The controls

  const wholeOrbits = 1.06 * fleet.maxRadius;
  const wholeEarth = Math.min(wholeOrbits, 1.35);

  function look(lat, lon, reach) {
    view.lat = clamp(lat, -TURN / 4, TURN / 4);
    view.lon = lon;
    view.reach = clamp(reach, CLOSEST, 1.5 * wholeOrbits);
    redraw();
  }

  const face = ([x, y, z], reach) => look(Math.atan2(z, Math.hypot(x, y)), Math.atan2(y, x), reach);

  /** Zoom so that the ground at a place stays there, as far as it can while north stays up. */
  function zoom(factor, { x, y }) {
    aimCamera();
    const before = camera.radius, { lat, lon } = view;
    look(lat, lon, view.reach / factor);
    aimCamera();
    const depthAt = (radius) => Math.sqrt(1 - (x * x + y * y) / radius ** 2); // NaN beside the Earth
    const [z, zAfter] = [before, camera.radius].map(depthAt);
    if (!(z > 0 && zAfter > 0)) return;
    // The point on the ground in three components: along the Earth's axis, east of the view's central
    // meridian, and in that meridian's plane along the equator.
    const north = z * Math.sin(lat) - (y / before) * Math.cos(lat);
    const east = x / before, along = z * Math.cos(lat) + (y / before) * Math.sin(lat);
    const eastAfter = x / camera.radius;
    const alongAfter = Math.sign(along) * Math.sqrt(east ** 2 + along ** 2 - eastAfter ** 2);
    if (Number.isNaN(alongAfter)) return;
    const latAfter = Math.atan2(north, alongAfter) + Math.atan2(y / camera.radius, zAfter);
    look(latAfter, lon + Math.atan2(east, along) - Math.atan2(eastAfter, alongAfter), view.reach);
  }

  /** Buttons and keys zoom about a target that the reader chose, if that is in view. */
  function zoomOnChosen(factor) {
    if (!state.chosen || !isReadersChoice) return zoom(factor, { x: 0, y: 0 });
    aimCamera();
    const { x, y, z } = camera.project(state.chosen.up);
    const isInView = z > 0 && Math.abs(x) < camera.width / 2 && Math.abs(y) < camera.height / 2;
    zoom(factor, isInView ? { x, y } : { x: 0, y: 0 });
  }

  function turn(right, down) {
    const perPixel = 1 / Math.max(camera.radius, 100);
    const eastward = perPixel / Math.max(Math.cos(view.lat), 0.3);
    look(view.lat + down * perPixel, view.lon - right * eastward, view.reach);
  }

  function play(playing) {
    state.playing = playing;
    playedAtMs = performance.now();
    write("play", playing ? "Pause" : "Play");
    redraw();
  }

  function seek(minutes) {
    state.minutes = clamp(minutes, 0, scene.spanMin);
    play(false);
  }

  /** Go to the middle of the chosen target's next or previous pass, wrapping around the ends of the span. */
  function seekPass(sense) {
    const { ticks } = state.chosen, middles = [];
    for (let i = 0; i < ticks.length; i += 2) middles.push(((ticks[i] + ticks[i + 1]) / 2 / scene.ticks) * scene.spanMin);
    if (sense < 0) middles.reverse();
    seek(middles.find((middle) => sense * (middle - state.minutes) > 1e-6) ?? middles[0]);
  }

  let listed = [], isReadersChoice = false;

  function choose(target) {
    Object.assign(state, { chosen: target, satellite: null });
    isReadersChoice = true;
    if (target && !listed.includes(target)) list((part("find").value = ""));
    part("target").selectedIndex = listed.indexOf(target);
    part("previous").disabled = part("next").disabled = !target?.ticks?.length;
    redraw();
  }

  function visit(target) {
    state.pointer = null;
    choose(target);
    face(target.up, view.reach);
  }

  /** List the targets that match: a whole name first, then its beginning, and among equals the worst first. */
  function list(query) {
    const wanted = plain(query), groups = [[], [], []];
    for (const target of state.objective.ranked) {
      const at = wanted ? (target.key ??= plain(target.label)).indexOf(wanted) : 1;
      if (at >= 0) groups[at ? 2 : plain(target.name) === wanted ? 0 : 1].push(target);
    }
    const found = groups.flat();
    listed = found.slice(0, MAX_OPTIONS);
    part("target").replaceChildren(...listed.map(({ label }) => new Option(label)));
    part("target").disabled = !found.length;
    if (!wanted) write("found", "Targets, longest revisit time first");
    else if (!found.length) write("found", "No target matches");
    else write("found", `${counted(found.length)} found`);
  }

  /** The targets' center, the `view.reach` that frames them, and the median angle between neighbors. */
  function layoutOf(targets) {
    const sum = [0, 1, 2].map((axis) => targets.reduce((total, { up }) => total + up[axis], 0));
    const length = Math.hypot(...sum);
    const middle = length > 0.1 * targets.length ? sum.map((x) => x / length) : direction(20 * RAD, 0);
    const farthest = Math.acos(clamp(Math.min(...targets.map(({ up }) => dot(up, middle))), 0, 1));
    const toNeighbor = (one) => {
      const cosines = targets.map((other) => (other === one ? -1 : dot(one.up, other.up)));
      return Math.acos(Math.min(Math.max(...cosines), 1));
    };
    const spacings = targets.slice(-FEW_TARGETS).map(toNeighbor).sort((a, b) => a - b);
    const spacingRad = targets.length > FEW_TARGETS ? spacings[FEW_TARGETS >> 1] : 1;
    return { middle, reach: Math.max(1.15 * Math.sin(farthest), 0.03), spacingRad };
  }

  function showObjective(objective) {
    state.objective = Object.assign(objective, layoutOf(objective.targets));
    choose(objective.ranked[0]);
    isReadersChoice = false;
    face(objective.middle, wholeEarth);
  }

  const pressed = new Map(); // where each finger or the mouse is, while it is down
  let tapStart = null; // where a lone pointer went down, until it drags

  function placeOf(event) {
    const box = canvas.getBoundingClientRect();
    return { x: event.clientX - box.left - box.width / 2, y: event.clientY - box.top - box.height / 2 };
  }

  function onMove(event) {
    const now = placeOf(event), before = pressed.get(event.pointerId);
    state.pointer = before || event.pointerType === "touch" ? null : now;
    if (!before) return redraw();
    const other = [...pressed.values()].find((place) => place !== before);
    const apart = (a, b) => Math.max(Math.hypot(a.x - b.x, a.y - b.y), 1);
    pressed.set(event.pointerId, now);
    if (tapStart && apart(now, tapStart) > TAP_SLIP_PX) tapStart = null;
    if (other) zoom(apart(now, other) / apart(before, other), other);
    else turn(now.x - before.x, now.y - before.y);
  }

  function onRelease(event) {
    if (!pressed.delete(event.pointerId) || !tapStart) return;
    const mark = markAt(placeOf(event), event.pointerType === "touch" ? FINGER_PICK_PX : MOUSE_PICK_PX);
    if (mark?.target) choose(mark.target);
    else state.satellite = mark?.n ?? null;
    redraw();
  }

  /** The wheel zooms only with Ctrl or ⌘, and otherwise scrolls the page. A touchpad reports a pinch as Ctrl with the wheel. */
  function onWheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-clamp(event.deltaY * (event.deltaMode ? 30 : 1), -30, 30) / 100), placeOf(event));
  }

  const TIME_KEYS_S = { ArrowRight: 10, ArrowUp: 10, ArrowLeft: -10, ArrowDown: -10, PageUp: 600, PageDown: -600 };
  const KEYS = {
    ArrowLeft: () => turn(30, 0),
    ArrowRight: () => turn(-30, 0),
    ArrowUp: () => turn(0, 30),
    ArrowDown: () => turn(0, -30),
    "+": () => zoomOnChosen(1.5),
    "=": () => zoomOnChosen(1.5),
    "-": () => zoomOnChosen(1 / 1.5),
    " ": () => play(!state.playing),
  };

  const on = (name, type, listener) => part(name).addEventListener(type, listener, { passive: false });
  on("view", "pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, placeOf(event));
    tapStart = pressed.size > 1 ? null : placeOf(event);
  });
  on("view", "pointermove", onMove);
  on("view", "pointerup", onRelease);
  on("view", "pointercancel", (event) => pressed.delete(event.pointerId));
  on("view", "pointerleave", () => {
    state.pointer = null;
    redraw();
  });
  on("view", "wheel", onWheel);
  on("view", "keydown", (event) => {
    if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key]();
  });
  on("in", "click", KEYS["+"]);
  on("out", "click", KEYS["-"]);
  on("play", "click", KEYS[" "]);
  on("targets", "click", () => face(state.objective.middle, state.objective.reach));
  on("earth", "click", () => look(view.lat, view.lon, wholeEarth));
  on("orbits", "click", () => look(view.lat, view.lon, wholeOrbits));
  on("footprints", "change", redraw);
  on("time", "input", () => seek(part("time").valueAsNumber));
  on("time", "keydown", (event) => {
    if (!TIME_KEYS_S[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    seek(state.minutes + TIME_KEYS_S[event.key] / (event.shiftKey ? 600 : 60));
  });
  on("previous", "click", () => seekPass(-1));
  on("next", "click", () => seekPass(1));
  on("objective", "change", () => showObjective(scene.objectives[part("objective").selectedIndex]));
  on("target", "change", () => visit(listed[part("target").selectedIndex]));
  on("find", "input", () => {
    list(part("find").value);
    if (!listed.length) choose(null);
    else if (plain(part("find").value)) visit(listed[0]);
    else choose(state.chosen ?? listed[0]);
  });
  for (const table of document.querySelectorAll("[data-objective]")) {
    const objective = scene.objectives[table.dataset.objective];
    for (const [rank, link] of table.querySelectorAll("tbody a").entries()) {
      link.addEventListener("click", () => {
        part("objective").selectedIndex = table.dataset.objective;
        showObjective(objective);
        visit(objective.ranked[rank]);
      });
    }
  }

  part("objective").replaceChildren(...scene.objectives.map(({ name }) => new Option(name)));
  part("objectives").hidden = scene.objectives.length === 1;
  part("orbits").hidden = wholeOrbits === wholeEarth;
  part("speed").value = fleet.maxRadius > 2 ? 20 : 5;
  part("time").max = scene.spanMin;
  document.getElementById("globe").hidden = false;
  part("absent").hidden = true;
  showObjective(scene.objectives[0]);
  new ResizeObserver(redraw).observe(canvas);
  draw();
})();
