// A JupyterLab extension that only `workbench lab` loads. It imports nothing, so it needs no build.
(() => {
  const EXPORTERS = { workbench_pdf: "Workbench PDF", workbench_html: "Workbench HTML" };

  // JupyterLab calls an exporter by its entry point, whose name cannot hold a space.
  function nameExporters({ commands }) {
    const label = commands.label.bind(commands);
    commands.label = (id, args) => {
      const name = id === "notebook:export-to-format" && EXPORTERS[args?.format];
      return label(id, name ? { ...args, label: name } : args);
    };
  }

  // Only the very code that `workbench lab` wrote is run unasked: a folder may come from anyone.
  function startPage(app) {
    const config = JSON.parse(document.getElementById("jupyter-config-data").textContent);
    const start = JSON.parse(config.workbenchStart);
    const started = new WeakSet();
    const attempt = async () => {
      const panel = app.shell.currentWidget;
      if (panel?.context?.path !== start.path || !panel.sessionContext || started.has(panel)) return;
      await Promise.all([panel.context.ready, panel.revealed, panel.sessionContext.ready]);
      const kernel = panel.sessionContext.session?.kernel;
      await kernel?.info;
      if (!kernel || app.shell.currentWidget !== panel || started.has(panel)) return;
      started.add(panel);
      const code = [...panel.content.model.cells]
        .filter((cell) => cell.type === "code")
        .map((cell) => cell.sharedModel.getSource())
        .filter((source) => source.trim());
      if (JSON.stringify(code) !== JSON.stringify(start.code)) return;
      app.shell.collapseLeft?.();
      await app.commands.execute("notebook:run-all-cells");
      panel.content.activeCellIndex = 0;
      await panel.content.scrollToItem(0);
    };
    app.restored.then(() => {
      app.shell.currentChanged.connect(attempt);
      return attempt();
    });
  }

  const plugin = {
    id: "workbench-lab:plugin",
    autoStart: true,
    activate(app) {
      nameExporters(app);
      startPage(app);
    },
  };
  window._JUPYTERLAB ??= {};
  window._JUPYTERLAB["workbench-lab"] = {
    init() {},
    get: async () => () => ({ __esModule: true, default: plugin }),
  };
})();
