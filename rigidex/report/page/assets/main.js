// Fills the page from its data.

showOverview();
showCurve();
if (report.groups.length) {
  new GroupTable(new Detail());
} else {
  byId("browser").hidden = true;
  byId("no-groups").hidden = false;
  const verb = report.isSelection ? "picked" : "dropped";
  byId("no-groups").append(html("h2", {}, "Groups"), `Nothing was ${verb}, so there are no groups to show.`);
}
