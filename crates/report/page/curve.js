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

function spectrumFigure(row, { omega, top, estimate, bands, samples }, caption, name = 'spectrum') {
  const scaled = levels => levels.map(level => (level * top) / 1000);
  const [low, high] = extent(scaled([0, estimate, bands[0]].flat(2)));
  const frame = {
    x: extent(omega),
    y: [1.1 * Math.max(low, -2.5 * top), 1.1 * Math.min(high, 2.5 * top)],
    xTitle: omegaTitle(row),
    yTitle: `${row.axes[0]} / ${row.axes[1]}`,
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

function sketchFigure(row) {
  const [[from, to], top] = row.sketch;
  const [lower, estimate, upper] = sketchLevels(row).map(one => one.map(level => 1000 * level));
  const omega = estimate.map((_, i) => from + ((to - from) * i) / (estimate.length - 1));
  return spectrumFigure(
    row,
    { omega, top, estimate, bands: [[lower, upper]], samples: [] },
    'The estimate and the 90 % band.',
  );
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

function observableTables({ observables, peaks, lines, hasMass, samples }) {
  // Formats a value with as many digits as the observable's standard deviation leaves meaningful.
  const formatted = ({ mean, std }, value) =>
    short(value, Math.min(8, Math.max(3, Math.ceil(Math.log10(Math.abs(mean) / std)) + 1 || 3)));
  const rows = Object.entries(observables).map(([name, o]) => [
    name === 'diffusion' && !hasMass
      ? 'diffusion, if G is a velocity autocorrelation'
      : name.replaceAll('_', ' '),
    ...[
      `${formatted(o, o.mean)} ± ${short(o.std, 2)}`,
      formatted(o, o.q05),
      formatted(o, o.q50),
      formatted(o, o.q95),
      o.unit,
    ].map(cell => html('span', { class: 'number' }, cell)),
  ]);
  const peakRows = peaks.map(peak => [
    short(peak.omega),
    short(peak.height),
    ...(samples > 0
      ? [`${Math.round(100 * peak.share)} %`, peak.range?.map(omega => short(omega)).join(' to ')]
      : []),
  ]);
  const supportHeadings = samples > 0 ? ['samples that have it', 'where, 5 to 95 %'] : [];
  const peakAdvice =
    samples > 0
      ? 'A peak that few samples have may be spurious.'
      : 'Without samples, only the bands show whether a peak may be spurious.';
  const withError = o => `${formatted(o, o.mean)} ± ${short(o.std, 2)} ${o.unit}`;
  const lineRows = lines.map(line => [
    withError(line.position),
    withError(line.weight),
    `${Math.round(100 * line.probability)} %`,
  ]);
  return [
    lines.length > 0 &&
      html(
        'div',
        {},
        html('h2', {}, 'Sharp lines'),
        table(['position', 'weight', 'probability'], lineRows),
        html('p', { class: 'faint' }, 'A line may reach beyond the top of the plot.'),
      ),
    rows.length > 0 &&
      html(
        'div',
        {},
        html('h2', {}, 'Observables'),
        table(['', 'mean', '5 %', 'median', '95 %', 'unit'], rows),
      ),
    peaks.length > 0 &&
      html(
        'div',
        {},
        html('h2', {}, 'Peaks of the estimate'),
        table(['ω', 'height', ...supportHeadings], peakRows),
        html('p', { class: 'faint' }, peakAdvice),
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
      detail.spectrum.real && realPartFigure(row, detail),
      detail.spectrum.smeared && smearedFigure(row, detail),
      detail.resolved?.[0].length > 0 && resolutionFigure(row, detail),
      detail.spectrum.components.length > 0 && componentFigure(row, detail),
      detail.fit.map(part => fitFigures(row, detail, part)),
      observableTables(detail),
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
