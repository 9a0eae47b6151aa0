// Plots the spectra, or one observable, against a label such as T, or else each spectrum apart. In
// these functions, `points` are pairs of the label's value and a row, in ascending order.

const MAP_SIZE = [1000, 240];
const SMALL_PLOTS = 24;
const SHADES = [
  [255, 255, 255],
  [166, 203, 232],
  [48, 118, 187],
  [9, 30, 80],
];

function shade(level) {
  const position = Math.min(level, 0.999) * (SHADES.length - 1);
  const k = Math.floor(position);
  return SHADES[k].map((channel, c) => channel + (position - k) * (SHADES[k + 1][c] - channel));
}

// Each column of pixels shows the curve with the nearest label.
function mapImage(points, x, y) {
  const [width, height] = MAP_SIZE;
  const canvas = html('canvas', { width, height });
  const image = new ImageData(width, height);
  let nearest = 0;
  for (let i = 0; i < width; i++) {
    const at = x[0] + ((x[1] - x[0]) * (i + 0.5)) / width;
    while (nearest + 1 < points.length && points[nearest][0] + points[nearest + 1][0] <= 2 * at)
      nearest++;
    const row = points[nearest][1];
    const [[from, to]] = row.sketch;
    const [, levels] = sketchLevels(row);
    const top = Math.max(...levels.map(Math.abs)) || 1;
    for (let j = 0; j < height; j++) {
      const position =
        ((y[1] - ((y[1] - y[0]) * (j + 0.5)) / height - from) / (to - from)) * (levels.length - 1);
      const [k, part] = [Math.floor(position), position % 1];
      const level = (1 - part) * (levels[k] ?? 0) + part * (levels[k + 1] ?? 0);
      image.data.set([...shade(Math.abs(level) / top), 255], 4 * (j * width + i));
    }
  }
  canvas.getContext('2d').putImageData(image, 0, 0);
  return canvas.toDataURL();
}

function colourBar({ x, y, width, height }) {
  const left = x + width + 14;
  const stops = SHADES.map((colour, k) =>
    svg('stop', { offset: k / (SHADES.length - 1), 'stop-color': `rgb(${colour})` }),
  );
  const middle = `translate(${left + 62} ${y + height / 2}) rotate(-90)`;
  return [
    svg('linearGradient', { id: 'shades', x1: 0, y1: 1, x2: 0, y2: 0 }, stops),
    svg('rect', { x: left, y, width: 14, height, fill: 'url(#shades)', stroke: '#7b8594' }),
    [0, 0.5, 1].map(at => svg('text', { x: left + 20, y: y + 4 + (1 - at) * height }, String(at))),
    svg('text', { transform: middle, 'text-anchor': 'middle' }, "share of the curve's own height"),
  ];
}

// Draws medians with their 90 % ranges, in grey for unreliable curves. `quantilesOf` gives a row's
// triples of quantiles.
function quantileMarks(points, quantilesOf, { bars, dots }) {
  return [
    [true, '#8d96a3'],
    [false, COLOURS[1]],
  ].map(([isUnreliable, colour]) => {
    const own = points
      .filter(([, row]) => (row.verdict === 'unreliable') === isUnreliable)
      .flatMap(([x, row]) => quantilesOf(row).map(quantiles => [x, ...quantiles]));
    const [xs, low, median, high] = [0, 1, 2, 3].map(k => own.map(mark => mark[k]));
    return points.length > 300
      ? dots(xs, median, colour, 1.5)
      : [bars(xs, low, high, colour), dots(xs, median, colour, 6)];
  });
}

// Draws a small plot for each of the first few rows, which need have nothing in common.
function smallFigures(all) {
  const rows = all.filter(row => row.sketch);
  const link = row => html('a', { href: `#${encodeURIComponent(row.name)}` }, row.name);
  const small = row =>
    sketchFigure(row, [link(row), ' ', badge(row.verdict)], { width: 390, height: 230 });
  return [
    html('div', { class: 'grid small' }, rows.slice(0, SMALL_PLOTS).map(small)),
    rows.length > SMALL_PLOTS &&
      html('p', { class: 'faint' }, `The first ${SMALL_PLOTS} are drawn; search for others.`),
  ];
}

// Plots `observables[k]` against the label, or a colour map of the spectra if `k` is -1.
function trendFigure(all, label, k, observables) {
  // One axis cannot serve two units.
  const unit = row => (k < 0 ? row.sketch && row.axes.join() : row.values[k]?.[3]);
  const usable = all.filter(([, row]) => unit(row) != null);
  const points = usable.filter(([, row]) => unit(row) === unit(usable[0][1]));
  if (points.length === 0) return html('p', { class: 'faint' }, 'No curve has this to show.');
  const distinct = new Set(points.map(([value]) => value)).size;
  const x = extent(
    points.map(([value]) => value),
    0.5 / Math.max(1, distinct - 1),
  );
  const frame = { x, xTitle: label, width: 1180, height: 380 };
  const caption = 'with its 90 % range, in grey if unreliable.';
  const leftOut = points.length < usable.length ? ' Curves in other units are left out.' : '';
  if (k >= 0) {
    const name = observables[k].replaceAll('_', ' ');
    const y = extent(
      points.flatMap(([, row]) => row.values[k].slice(0, 3)),
      0.05,
    );
    return figure(
      observables[k],
      `Each curve's median, ${caption}${leftOut}`,
      plot({ ...frame, y, yTitle: withUnit(name, unit(points[0][1])) }, marks =>
        quantileMarks(points, row => [row.values[k]], marks),
      ),
    );
  }
  const y = extent(points.flatMap(([, row]) => row.sketch[0]));
  const draw = marks => [
    svg('image', {
      href: mapImage(points, x, y),
      preserveAspectRatio: 'none',
      x: marks.X(x[0]),
      y: marks.Y(y[1]),
      width: marks.X(x[1]) - marks.X(x[0]),
      height: marks.Y(y[0]) - marks.Y(y[1]),
    }),
    quantileMarks(points, row => row.branches, marks),
  ];
  const hasPeaks = points.some(([, row]) => row.branches.length > 0);
  const peaks = hasPeaks ? `, and each probable peak ${caption}` : '.';
  const shared =
    distinct < points.length ? ` Curves that share a value of ${label} hide each other.` : '';
  return figure(
    'map',
    `The size of each estimate, scaled to its own height${peaks}${leftOut}${shared}`,
    plot({ ...frame, y, yTitle: omegaTitle(points[0][1]), key: colourBar }, draw),
  );
}
