// A chart over days, with the same figures in a table for screen readers.
import { day } from "../lib/format.js";
import { html, useEffect, useRef, useState } from "../lib/html.js";
import { useStore } from "../lib/store.js";
import { theme } from "../lib/theme.js";
import { toastError } from "./toasts.js";

/**
 * @typedef {{name: string, tone: string, shape: "bar" | "hollow" | "area" | "dashed" | "dotted", values: (number | null)[]}} Series
 * @typedef {{label: string, days: string[], series: Series[], format: (value: number) => string, whole?: boolean}} Props
 */

/** @param {Props} props */
export function DayChart(props) {
  const { label, days, series, format } = props;
  const canvas = useRef(/** @type {HTMLCanvasElement | null} */ (null));
  const [chart, setChart] = useState(
    /** @type {import("../vendor/chart.js").Chart | null} */ (null),
  );
  const look = useStore(theme);

  useEffect(() => {
    // The library is the largest file, and most visits never need it.
    const made = import("../vendor/chart.js").then(({ Chart }) => {
      if (!canvas.current) return null;
      const fresh = new Chart(canvas.current, { type: "bar", data: { datasets: [] } });
      setChart(fresh);
      return fresh;
    }, toastError);
    return () => void made.then((old) => old?.destroy());
  }, []);
  useEffect(() => {
    if (!chart) return;
    Object.assign(chart, configure(chart.canvas, props));
    chart.update();
  }, [chart, look, JSON.stringify([days, series])]);

  return html`<figure class="chart">
    <div><canvas ref=${canvas} role="img" aria-label=${label}></canvas></div>
    <figcaption class="legend">${series.map((each) => html`<span class=${each.tone}><i class="swatch ${each.shape}"></i>${each.name}</span>`)}</figcaption>
    <section class="unseen"><table>
      <thead><tr><th>Day</th>${series.map((each) => html`<th>${each.name}</th>`)}</tr></thead>
      <tbody>${days.map((date, at) => html`<tr><th>${day(date)}</th>${series.map(({ values }) => html`<td>${values[at] == null ? "" : format(values[at])}</td>`)}</tr>`)}</tbody>
    </table></section>
  </figure>`;
}

/** @param {HTMLCanvasElement} canvas @param {Props} props */
function configure(canvas, { days, series, format, whole }) {
  /** A canvas knows no CSS variables, so the page resolves them. @param {string} name */
  const colour = (name) => {
    canvas.style.color = `var(--${name})`;
    return getComputedStyle(canvas).color;
  };
  /** @param {string} rgb */
  const faint = (rgb) => rgb.replace("rgb(", "rgba(").replace(")", ", 0.12)");
  const font = { family: getComputedStyle(canvas).fontFamily, size: 11 };
  const ticks = { color: colour("muted"), font };
  const stacked = series.some(({ shape }) => shape === "hollow");

  const datasets = series.map(({ name, tone, shape, values }) => {
    const solid = colour(tone);
    const common = {
      label: name,
      data: values,
      borderColor: solid,
      backgroundColor: shape === "bar" ? solid : faint(solid),
    };
    if (shape === "bar" || shape === "hollow") {
      return {
        ...common,
        type: "bar",
        order: 1,
        borderRadius: 2,
        maxBarThickness: 36,
        borderWidth: shape === "hollow" ? 1.5 : 0,
        borderSkipped: false,
      };
    }
    const last = values.findLastIndex((value) => value != null);
    const pointRadius = values.map((_, at) => (shape === "area" && at === last ? 3 : 0));
    const borderDash = { area: [], dashed: [6, 4], dotted: [2, 3] }[shape];
    return {
      ...common,
      type: "line",
      fill: shape === "area",
      borderWidth: 1.75,
      borderDash,
      pointRadius,
      pointBackgroundColor: solid,
    };
  });
  const options = {
    responsive: true,
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "index", intersect: false },
    plugins: {
      legend: { display: false },
      tooltip: {
        titleFont: font,
        bodyFont: font,
        boxPadding: 4,
        filter: (/** @type {{raw: unknown}} */ item) => item.raw != null,
        callbacks: {
          label: (/** @type {{dataset: {label: string}, raw: number}} */ item) =>
            `${item.dataset.label}: ${format(item.raw)}`,
        },
      },
    },
    scales: {
      x: {
        stacked,
        grid: { display: false },
        border: { color: colour("line-strong") },
        ticks: { ...ticks, maxRotation: 0, autoSkipPadding: 28 },
      },
      y: {
        stacked,
        beginAtZero: true,
        grid: { color: colour("line"), drawTicks: false },
        border: { display: false },
        ticks: {
          ...ticks,
          padding: 8,
          maxTicksLimit: 5,
          precision: whole ? 0 : 2,
          callback: format,
        },
      },
    },
  };
  return { data: { labels: days.map(day), datasets }, options };
}
