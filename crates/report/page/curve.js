// The view of one curve.

// Returns the series q05, estimate and q95 of a curve's sketch, as shares of its top value.
function sketchLevels(row) {
  const [, , bytes, isSigned] = row.sketch;
  const levels = bytes
    .match(/../g)
    .map(byte => parseInt(byte, 16) / 255)
    .map(share => (isSigned ? 2 * share - 1 : share));
  const points = levels.length / 3;
  return [0, 1, 2].map(k => levels.slice(k * points, (k + 1) * points));
}

const omegaTitle = row => `ω / ${row.axes[2]}`;

function spectrumFigure(row, spectrum, caption, name = 'spectrum', size = {}) {
  const { omega, top, estimate, bands, samples } = spectrum;
  const scaled = levels => levels.map(level => (level * top) / 1000);
  const [low, high] = extent(scaled([0, estimate, bands[0]].flat(2)));
  const frame = {
    x: extent(omega),
    y: [1.1 * Math.max(low, -2.5 * top), 1.1 * Math.min(high, 2.5 * top)],
    xTitle: omegaTitle(row),
    yTitle: withUnit(row.axes[0], row.axes[1]),
    ...size,
  };
  return figure(
    `${row.name}-${name}`,
    caption,
    plot(frame, ({ band, line }) => [
      bands.map(([lower, upper]) => band(omega, scaled(lower), scaled(upper), 0.18)),
      samples.map(sample =>
        line(omega, scaled(sample), COLOURS[1], { 'stroke-width': 0.8, opacity: 0.6 }),
      ),
      line(omega, scaled(estimate), COLOURS[0], { 'stroke-width': 2.4 }),
    ]),
  );
}

function sketchFigure(row, caption = 'The estimate and the 90 % band.', size = {}) {
  const [[from, to], top] = row.sketch;
  const [lower, estimate, upper] = sketchLevels(row).map(one => one.map(level => 1000 * level));
  const omega = estimate.map((_, i) => from + ((to - from) * i) / (estimate.length - 1));
  const spectrum = { omega, top, estimate, bands: [[lower, upper]], samples: [] };
  return spectrumFigure(row, spectrum, caption, 'spectrum', size);
}

function smearedFigure(row, { spectrum, resolution }) {
  const caption =
    `The estimate and its bands, smeared by ${short(100 * resolution)} % of the frequency.`;
  return spectrumFigure(row, { ...spectrum, ...spectrum.smeared, samples: [] }, caption, 'smeared');
}

function resolutionFigure(row, { spectrum, resolved: [omega, width] }) {
  const frame = {
    x: extent(spectrum.omega),
    y: [0, 1.1 * Math.max(...width)],
    xTitle: omegaTitle(row),
    yTitle: `resolved width / ${row.axes[2]}`,
  };
  const caption = 'The resolution: an average under a Gaussian of this deviation is known to 10 %.';
  return figure(
    `${row.name}-resolution`,
    caption,
    plot(frame, ({ dots }) => dots(omega, width, COLOURS[0], 6)),
  );
}

function componentFigure(row, { spectrum: { omega, components }, variance }) {
  const frame = {
    x: extent(omega),
    y: [-1.1, 1.1],
    xTitle: omegaTitle(row),
    yTitle: 'principal component',
  };
  const key = (k, { X }) =>
    svg(
      'text',
      { x: X(omega.at(-1)) - 8, y: 30 + 16 * k, 'text-anchor': 'end', fill: COLOURS[k] },
      `${k + 1}: ${Math.round(100 * variance[k])} % of the variance`,
    );
  const draw = marks =>
    components.map((levels, k) => [
      marks.line(
        omega,
        levels.map(level => level / 1000),
        COLOURS[k],
      ),
      key(k, marks),
    ]);
  return figure(
    `${row.name}-components`,
    `The ways in which samples of the spectrum differ most.`,
    plot(frame, draw),
  );
}

function realPartFigure(
  row,
  {
    spectrum: {
      omega,
      real: [mean, lower, upper],
    },
    isSelfEnergy,
  },
) {
  const name = isSelfEnergy ? 'Σ' : row.axes[0] === 'A(ω)' ? 'G' : 'χ';
  const frame = {
    x: extent(omega),
    y: extent(mean, 0.3),
    xTitle: omegaTitle(row),
    yTitle: `Re ${name}(ω)`,
  };
  return figure(
    `${row.name}-real`,
    'The real part, with its 90 % band.',
    plot(frame, ({ band, line }) => [
      band(omega, lower, upper, 0.25),
      line(omega, mean, COLOURS[0], { 'stroke-width': 2.4 }),
    ]),
  );
}

function realTimeFigure(row, { realTime }) {
  const { t, until } = realTime;
  const parts = ['real', 'imaginary'].map(part =>
    ['_q05', '', '_q95'].map(ending => realTime[part + ending]),
  );
  const frame = { x: extent(t), y: extent(parts.flat(2), 0.05), xTitle: 't', yTitle: 'c(t)' };
  const draw = ({ band, line }) => [
    band([until, t.at(-1)], [frame.y[0], frame.y[0]], [frame.y[1], frame.y[1]], 0.15, '#7b8594'),
    parts.map(([lower, median, upper], k) => [
      band(t, lower, upper, 0.25, COLOURS[k]),
      line(t, median, COLOURS[k]),
    ]),
  ];
  const caption =
    'Re c(t) in blue and Im c(t) in orange, with 90 % bands. Times in grey are not to be trusted.';
  return figure(`${row.name}-correlation`, caption, plot(frame, draw));
}

// The titles of the data's own axis, and of the values on it.
function dataTitles({ axis, isSelfEnergy }) {
  const name = isSelfEnergy ? 'Σ' : 'G';
  return {
    time: ['τ', `${name}(τ)`],
    matsubara: ['ωₙ', `${name}(iωₙ)`],
    legendre: ['l', `${name}ₗ`],
  }[axis];
}

function fitFigures(row, detail, { part, at, g, sigma, fit, residuals }) {
  const [lower, upper] = [-1, 1].map(sign => g.map((value, i) => value + sign * sigma[i]));
  const [low, high] = extent([...lower, ...upper, ...fit]);
  const isLog = low > 0 && high > 30 * low;
  let [xTitle, yTitle] = dataTitles(detail);
  // Frequencies that span decades are drawn by their logarithm. Zero is put just below the
  // first positive one.
  const first = at.find(position => position > 0);
  if (detail.axis === 'matsubara' && at.at(-1) > 200 * first) {
    at = at.map(position => Math.log10(Math.max(position, first / 3)));
    xTitle = `log₁₀ ${xTitle}`;
  }
  const x = extent(at, 0.02);
  const y = isLog ? [low / 1.5, high * 1.5] : extent([low, high], 0.05);
  const reach = 1.1 * Math.max(3, ...residuals.map(Math.abs));
  const shown = detail.fit.reduce((count, one) => count + one.at.length, 0);
  const thinned =
    shown < detail.points ? ` Of each run of points, the one that fits worst is shown.` : '';
  const name = `${row.name}-${part.replace(' ', '-').toLowerCase()}`;
  return [
    figure(
      `${name}fit`,
      'The data, and the curve of the mean spectrum.',
      plot({ x, y, isLog, xTitle, yTitle: part + yTitle }, ({ bars, dots, line }) => [
        bars(at, lower, upper, '#7b8594'),
        dots(at, g, '#1c2430'),
        line(at, fit, COLOURS[1]),
      ]),
    ),
    figure(
      `${name}residuals`,
      `Data less fit, in errors, with any correlation taken out; ±2 is shaded.${thinned}`,
      plot({ x, y: [-reach, reach], xTitle, yTitle: `${part}residual` }, ({ band, dots }) => [
        band(x, [-2, -2], [2, 2], 0.1),
        dots(at, residuals, '#1c2430'),
      ]),
    ),
  ];
}

function observableTables({ quoted, others }) {
  const titled = (title, rows) =>
    rows.length > 0 &&
    html(
      'div',
      {},
      html('h2', {}, title),
      table(
        [],
        rows.map(([label, text]) => [label, html('span', { class: 'number' }, text)]),
      ),
    );
  return [
    titled(
      'Figures to quote',
      quoted.map(({ label, text }) => [label, text]),
    ),
    titled(
      'Other observables',
      others.map(([name, text]) => [name.replaceAll('_', ' '), text]),
    ),
  ];
}

function describeSamples({ samples, model, seed, sources }) {
  const shares = sources?.engine_shares ?? { network: 1 };
  const engines = [
    ...(shares.network ? [`the model ${model}`] : []),
    ...(shares.exact ? ['the exact sampler'] : []),
  ].join(' and ');
  if (samples === 0) {
    return `No samples, and so no observables or lines: the bands are from ${engines}`;
  }
  const worth = shares.exact
    ? `, worth ${Math.round(sources.effective_samples)} independent ones`
    : '';
  return `${samples} samples from ${engines}, with seed ${seed}${worth}`;
}

function curveView(row) {
  const title = html('h1', {}, row.name, ' ', badge(row.verdict));
  if (row.error) return [title, html('p', {}, row.error)];
  const labels = Object.entries(row.labels).map(([name, value]) => `${name} = ${short(value, 6)}`);
  const figures = [
    `χ²/N = ${short(row.chi2)}`,
    row.upv != null && `UPV = ${short(row.upv)}`,
    row.beta ? `β = ${short(row.beta, 6)}` : 'T = 0',
    ...labels,
  ];
  const headline = html('p', {}, figures.filter(Boolean).join(' · '));
  const detail = stored(`curve-${row.id}`);
  if (!detail) {
    return [
      title,
      headline,
      html(
        'p',
        {},
        row.codes.map(code => [html('code', {}, code), ' ']),
      ),
      html(
        'div',
        { class: 'grid' },
        row.sketch && sketchFigure(row),
        html(
          'p',
          { class: 'faint' },
          'This report has all the plots of only some curves. For this one, give its name to ',
          html('code', {}, 'acctl report DIR NAME --out FILE'),
          '.',
        ),
      ),
    ];
  }
  const [quoted, others] = observableTables(detail);
  const caption =
    detail.samples > 0
      ? 'The estimate, the 68 % and 90 % bands, and a few samples.'
      : 'The estimate, and the 68 % and 90 % bands.';
  return [
    title,
    headline,
    html(
      'ul',
      {},
      detail.warnings.map(({ code, message }) =>
        html('li', {}, html('code', {}, code), ' ', message),
      ),
    ),
    html(
      'div',
      { class: 'grid' },
      spectrumFigure(row, detail.spectrum, caption),
      quoted,
      detail.realTime && realTimeFigure(row, detail),
      detail.spectrum.real && realPartFigure(row, detail),
      detail.spectrum.smeared && smearedFigure(row, detail),
      detail.resolved?.[0].length > 0 && resolutionFigure(row, detail),
      detail.spectrum.components.length > 0 && componentFigure(row, detail),
      detail.fit.map(part => fitFigures(row, detail, part)),
      others,
    ),
    html('h2', {}, 'How it was made'),
    html(
      'ul',
      { class: 'faint' },
      [
        `${detail.input}: ${detail.points} points, with errors from the ${detail.noise}`,
        ...detail.notes,
        describeSamples(detail),
      ].map(note => html('li', {}, note)),
    ),
  ];
}
