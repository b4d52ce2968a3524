// The pages in the menu. `key` follows G on the keyboard.
import { CostsPage } from "./costs.js";
import { GraphPage } from "./graph/index.js";
import { LogsPage } from "./logs.js";
import { MetricsPage } from "./metrics.js";
import { OverviewPage } from "./overview/index.js";
import { ReportPage } from "./report.js";
import { TasksPage } from "./tasks.js";
import { TimelinePage } from "./timeline.js";

export const PAGES = [
  { path: "", name: "Overview", icon: "layout-dashboard", key: "o", view: OverviewPage },
  { path: "tasks", name: "Tasks", icon: "list", key: "t", view: TasksPage },
  { path: "graph", name: "Graph", icon: "workflow", key: "g", view: GraphPage },
  { path: "costs", name: "Costs", icon: "circle-dollar-sign", key: "c", view: CostsPage },
  { path: "timeline", name: "Timeline", icon: "chart-gantt", key: "i", view: TimelinePage },
  { path: "metrics", name: "Metrics", icon: "gauge", key: "m", view: MetricsPage },
  { path: "logs", name: "Logs", icon: "text-search", key: "l", view: LogsPage },
  { path: "report", name: "Report", icon: "file-text", key: "r", view: ReportPage },
];
