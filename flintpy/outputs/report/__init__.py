"""`report.html`, and its charts."""

from flintpy.outputs.charts.named_charts import chart
from flintpy.outputs.charts.svg import Chart
from flintpy.outputs.report.run_page import notebook_html, write_report
from flintpy.outputs.report.sensitivity import sensitivity_chart, sensitivity_page

__all__ = [
    "Chart",
    "chart",
    "notebook_html",
    "sensitivity_chart",
    "sensitivity_page",
    "write_report",
]
